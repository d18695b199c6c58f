# Settings for vtol, read by the nodes, the command line and the library.
# What is not set here comes from robots/vtol.py. docs/reference.md lists every setting.
/**:
  ros__parameters:
    system: vtol
    method: oacbf
    solver: auto
    # For another size or other limits, add lines like these. They take effect everywhere.
    # radius: 0.48
    # limits:
    #   vz: [-3.0, 3.0]
