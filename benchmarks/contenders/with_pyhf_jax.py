from common import serve
from pyhf_peer import Pyhf


class PyhfJax(Pyhf):
    backend = "jax"


serve(PyhfJax)
