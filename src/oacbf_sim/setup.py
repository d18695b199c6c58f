from glob import glob

from setuptools import find_packages, setup

setup(
    name="oacbf_sim",
    version="0.2.0",
    packages=find_packages(),
    package_data={"": ["*", "[!_]*/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/oacbf_sim"]),
        ("share/oacbf_sim", ["package.xml"]),
        ("share/oacbf_sim/launch", glob("launch/*.*")),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "driver = oacbf_sim.ros.driver:main",
            "oacbf = oacbf_sim.cli:main",
            "simulator = oacbf_sim.ros.__main__:main",
        ]
    },
)
