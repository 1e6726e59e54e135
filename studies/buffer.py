"""`sitscape buffer`: how wide the buffer round a core must be."""

from .buffer_inputs import BufferInput
from .result import Result


def run(inputs: BufferInput) -> Result:
    from .buffer_case import design_case
    from .buffer_report import describe

    return describe(design_case(inputs))
