"""The drivers that come with the package. Each module lists its kinds of arm in ``KINDS``."""
