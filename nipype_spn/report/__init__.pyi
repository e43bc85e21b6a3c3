from .findings import headlines as headlines
from .page import build_report as build_report
from .results import model_warnings as model_warnings
