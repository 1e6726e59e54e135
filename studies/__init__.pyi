from .runner import run_study as run_study
from .runner import run_study_file as run_study_file
