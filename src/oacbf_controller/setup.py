from glob import glob

from setuptools import find_packages, setup

setup(
    name="oacbf_controller",
    version="0.2.0",
    packages=find_packages(),
    package_data={"": ["*", "[!_]*/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/oacbf_controller"]),
        ("share/oacbf_controller", ["package.xml"]),
        ("share/oacbf_controller/config", glob("config/*.*")),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={"console_scripts": ["controller = oacbf_controller.ros.__main__:main"]},
)
