from .transport import FixedEdge as FixedEdge
from .transport import transport_operator as transport_operator
