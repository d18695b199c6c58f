# Settings for omni, read by the nodes, the command line and the library.
# What is not set here comes from robots/omni.py. docs/reference.md lists every setting.
/**:
  ros__parameters:
    system: omni
    method: oacbf
    solver: auto
    # For another size or other limits, add lines like these. They take effect everywhere.
    # footprint: "[[0.3, 0.25], [-0.3, 0.25], [-0.3, -0.25], [0.3, -0.25]]"
    # limits:
    #   vy: [-0.5, 0.5]
