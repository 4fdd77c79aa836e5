"""Modifiers with one parameter a bin: staterror, shapesys and shapefactor.

pyhf picks the constraint by the type of the modifier: staterror is Gaussian and may be shared
within a channel, shapesys is Poisson and belongs to one sample. Either holds a bin fixed if its
uncertainty is zero. So the type follows from the constraint, whatever ROOT calls the setting.
What neither can state is a shapefactor with a constraint.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.draft import Draft, Link
from pclimits._input.common.roofit.model import Model, PerBin, Sample, Variable

Mask = NDArray[np.bool_]
# pyhf's own lower bound. At zero a Poisson constraint has no logarithm.
_ALMOST_ZERO = 1e-10
_IDLE_WIDTH = 0.01  # of the constraint on a bin that is held


@dataclass(frozen=True)
class _Use:
    channel: str
    sample: Sample
    term: PerBin

    @property
    def filled(self) -> Mask:
        """The bins in which the sample can have a yield."""
        rows = [row for shape in self.sample.shapes for row in (shape.low, shape.high)]
        return np.asarray(np.any([self.sample.nominal, *rows], axis=0))


def fold_constants(sample: Sample, model: Model) -> Sample:
    """Move the values of constant gammas into the yields, where pyhf can only fix them at 1."""
    for term in sample.terms:
        if isinstance(term, PerBin):
            gammas = [model.variables[name] for name in term.variables]
            if any(gamma.constraint for gamma in gammas):
                values = [gamma.value if gamma.constant else 1.0 for gamma in gammas]
                sample = sample.scaled(np.array(values))
    return sample


def write_gammas(model: Model, draft: Draft, notes: Notes) -> None:
    groups: dict[tuple[str, ...], list[_Use]] = defaultdict(list)
    for channel in model.channels:
        for sample in channel.samples:
            for term in sample.terms:
                if isinstance(term, PerBin):
                    groups[term.variables].append(_Use(channel.name, sample, term))
    seen: set[str] = set()
    for names, uses in groups.items():
        if len(set(names)) < len(names) or not seen.isdisjoint(names):
            raise notes.refusal(
                f"{uses[0].term.setting} shares its parameters between different bins, or between "
                "channels with different binnings. Give it another name in each channel."
            )
        seen.update(names)
        group = _Group([model.variables[name] for name in names], uses, draft, notes)
        group.write()


class _Group:
    """The gammas of one modifier, and the samples that they multiply."""

    def __init__(
        self, gammas: list[Variable], uses: list[_Use], draft: Draft, notes: Notes
    ) -> None:
        self._gammas, self._uses, self._draft, self._notes = gammas, uses, draft, notes
        self._name, self._setting = uses[0].term.name, uses[0].term.setting
        self._widths = np.array([g.constraint.width if g.constraint else 0.0 for g in gammas])
        self._centres = np.array([g.constraint.centre if g.constraint else 1.0 for g in gammas])
        self._floating = np.array([not gamma.constant for gamma in gammas])

    def write(self) -> None:
        if not self._widths.any():
            self._free()
            return
        kinds = {g.constraint and g.constraint.kind for g in self._gammas if not g.constant}
        if len(kinds) > 1 or None in kinds:
            raise self._notes.refusal(
                f"{self._setting} is constrained in some bins and free in others. Fix the free "
                "ones, or give them an uncertainty."
            )
        owners = np.sum([use.filled for use in self._uses], axis=0)
        self._floating &= owners > 0
        if not self._floating.any():
            return
        poisson = kinds == {"poisson"}
        if poisson and owners[self._floating].max() == 1:
            self._one_shapesys_each()
        elif not poisson and len({use.channel for use in self._uses}) == 1:
            self._staterror()
        else:
            self._constrained_shapefactor("poisson" if poisson else "gaussian")

    def _free(self) -> None:
        name = self._draft.claim(self._name, f"gamma_{self._name}")
        fixed = not self._floating.any()
        self._link(name, self._floating)
        self._draft.configure(
            name,
            inits=[gamma.value for gamma in self._gammas],
            # `fixed` covers all bins or none. A range of one point holds a single bin.
            bounds=[
                [g.value, g.value] if g.constant and not fixed else [g.low, g.high]
                for g in self._gammas
            ],
            **({"fixed": True} if fixed else {}),
        )
        for use in self._uses:
            self._draft.add_modifier(use.channel, use.sample.name, name, "shapefactor")

    def _one_shapesys_each(self) -> None:
        owners = [use for use in self._uses if (use.filled & self._floating).any()]
        for use in owners:
            wanted = self._name if len(owners) == 1 else f"{self._name}_{use.sample.name}"
            name = self._draft.claim(wanted, f"gamma_{wanted}")
            floating = use.filled & self._floating
            errors = abs(use.sample.nominal) * self._widths * floating
            self._draft.add_modifier(
                use.channel, use.sample.name, name, "shapesys", errors.tolist()
            )
            centres = np.where(floating, self._centres, 1.0)
            if self._set_ranges(name, floating, use.sample.nominal) or (centres != 1).any():
                counts = np.where(floating, self._widths, 1.0) ** -2.0
                self._draft.configure(
                    name, auxdata=(centres * counts).tolist(), factors=counts.tolist()
                )

    def _staterror(self) -> None:
        name = self._draft.claim(self._name, f"gamma_{self._name}")
        total = np.sum([use.sample.nominal for use in self._uses], axis=0)
        shares = np.array(
            [abs(u.sample.nominal) if u.term.errors is None else u.term.errors for u in self._uses]
        )
        # pyhf adds the shares in quadrature and divides by the total. That must give the width.
        norm = np.sqrt(np.sum(shares**2, axis=0))
        wanted = abs(total) * self._widths * self._floating
        shares = shares * np.divide(wanted, norm, out=np.zeros_like(norm), where=norm > 0)
        for use, share in zip(self._uses, shares, strict=True):
            self._draft.add_modifier(
                use.channel, use.sample.name, name, "staterror", share.tolist()
            )
        if self._set_ranges(name, self._floating, total):
            self._draft.configure(name, sigmas=np.where(self._floating, self._widths, 1.0).tolist())
        if ((centres := np.where(self._floating, self._centres, 1.0)) != 1).any():
            self._draft.configure(name, auxdata=centres.tolist())

    def _constrained_shapefactor(self, kind: str) -> None:
        name = self._draft.claim(self._name, f"gamma_{self._name}")
        for use in self._uses:
            self._draft.add_modifier(use.channel, use.sample.name, name, "shapefactor")
        self._write_ranges(name, self._floating, idle=[1.0, 1.0])
        centres = np.where(self._floating, self._centres, 1.0)
        widths = np.where(self._floating, self._widths, _IDLE_WIDTH)
        self._draft.constrain(name, kind, centres.tolist(), widths.tolist())

    def _set_ranges(self, name: str, floating: Mask, nominal: Floats) -> bool:
        """Return whether the widths must be spelt out: pyhf derives them from positive yields."""
        explicit = bool((floating & (nominal <= 0)).any())
        self._write_ranges(name, floating, idle=[1.0, 1.0] if explicit else [_ALMOST_ZERO, 10.0])
        if explicit:
            self._draft.configure(name, fixed=False)
        return explicit

    def _write_ranges(self, name: str, floating: Mask, idle: list[float]) -> None:
        pairs = list(zip(self._gammas, floating, strict=True))
        bounds = [[max(g.low, _ALMOST_ZERO), g.high] if free else list(idle) for g, free in pairs]
        inits = [max(g.value, _ALMOST_ZERO) if free else 1.0 for g, free in pairs]
        self._draft.configure(name, inits=inits, bounds=bounds)
        self._link(name, floating)

    def _link(self, name: str, floating: Mask) -> None:
        variables = self._uses[0].term.variables
        self._draft.links += [Link(variables[i], name, int(i)) for i in np.flatnonzero(floating)]
