from .icn import simulate_icn_study as simulate_icn_study
from .nback import simulate_nback as simulate_nback
