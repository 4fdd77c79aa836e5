"""The sizes past which an input is refused. Each is far above what an analysis needs."""

XML_BYTES = 32 * 2**20
HS3_BYTES = 512 * 2**20
CONFIG_BYTES = 4 * 2**20
CONFIG_NODES = 500_000  # with YAML aliases expanded
NESTING = 32
OBJECT_BYTES = 256 * 2**20  # one histogram, unpacked
BINS = 1_000_000  # one histogram
CELLS = 50_000_000  # the bins of all histograms of one conversion
HISTOGRAMS = 1_000_000
MEASUREMENTS = 1_000
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 200
FORMULA_TERMS = 64
