# Settings for bicycle, read by the nodes, the command line and the library.
# What is not set here comes from robots/bicycle.py. docs/reference.md lists every setting.
/**:
  ros__parameters:
    system: bicycle
    method: oacbf
    solver: auto
    # For another size or other limits, add lines like these. They take effect everywhere.
    # radius: 0.24
    # limits:
    #   v: [0.2, 2.0]
