"""Level P results: fitted components at every point of an observation (SOLARNET Appendix IX).

`LevelP` is the public class. It delegates to three folders, each of which imports only from those
before it: ``components``, ``storage`` and ``analysis``.
"""
