from setuptools import find_packages, setup

setup(
    name="oacbf_bridge",
    version="0.2.0",
    packages=find_packages(),
    package_data={"": ["*", "[!_]*/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/oacbf_bridge"]),
        ("share/oacbf_bridge", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={"console_scripts": ["bridge = oacbf_bridge.ros.__main__:main"]},
)
