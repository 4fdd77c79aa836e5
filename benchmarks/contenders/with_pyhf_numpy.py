from common import serve
from pyhf_peer import Pyhf

serve(Pyhf)
