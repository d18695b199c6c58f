# Settings for quad2d, read by the nodes, the command line and the library.
# What is not set here comes from robots/quad2d.py. docs/reference.md lists every setting.
/**:
  ros__parameters:
    system: quad2d
    method: oacbf
    solver: auto
    # For another size or other limits, add lines like these. They take effect everywhere.
    # radius: 0.24
    # limits:
    #   vx: [-1.0, 1.0]
