from .errors import InputError as InputError
from .errors import NoAnswerError as NoAnswerError
from .errors import SitscapeWarning as SitscapeWarning
