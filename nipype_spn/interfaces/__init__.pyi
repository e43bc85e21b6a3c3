from .sinks import Publish as Publish
