# Settings for unicycle, read by the nodes, the command line and the library.
# What is not set here comes from robots/unicycle.py. docs/reference.md lists every setting.
/**:
  ros__parameters:
    system: unicycle
    method: oacbf
    solver: auto
    # For another size or other limits, add lines like these. They take effect everywhere.
    # radius: 0.24
    # limits:
    #   v: [-0.5, 0.8]
