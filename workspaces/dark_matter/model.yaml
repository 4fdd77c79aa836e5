# An invented search. mu = 1 stands for a cross section of 1e-46 cm^2.
parameter_definition:
  wimp_mass: {nominal_value: 50, fittable: false}
  livetime: {nominal_value: 2.0, ptype: livetime, fittable: false}
  wimp_rate_multiplier: {nominal_value: 1.0, ptype: rate, fit_limits: [0, null]}
  er_rate_multiplier: {nominal_value: 1.0, ptype: rate, fit_limits: [0, null]}
  neutron_rate_multiplier:
    {nominal_value: 1.0, ptype: rate, uncertainty: 0.3, relative_uncertainty: true}
  efficiency: {nominal_value: 1.0, ptype: efficiency, uncertainty: 0.1, fit_limits: [0.5, 1.5]}
  band_shift: {nominal_value: 0, ptype: shape, uncertainty: 1, blueice_anchors: [-2, 0, 2]}

likelihood_config:
  likelihood_terms:
    - name: run1
      likelihood_type: blueice.likelihood.UnbinnedLogLikelihood
      default_source_class: alea.template_source.TemplateSource
      livetime_parameter: livetime
      analysis_space:
        - energy: np.linspace(0, 40, 11)
        - band: np.linspace(-4, 4, 7)
      sources:
        - name: wimp
          parameters: [wimp_rate_multiplier, wimp_mass, efficiency]
          named_parameters: [wimp_mass]
          efficiency_name: efficiency
          template_filename: templates.h5
          histname: "wimp_{wimp_mass:d}"
        - name: er
          parameters: [er_rate_multiplier, band_shift]
          named_parameters: [band_shift]
          template_filename: templates.h5
          histname: "er_{band_shift}"
        - name: neutron
          parameters: [neutron_rate_multiplier]
          template_filename: templates.h5
          histname: neutron
