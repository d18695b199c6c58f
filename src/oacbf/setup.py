from setuptools import find_packages, setup

setup(
    name="oacbf",
    version="0.2.0",
    packages=find_packages(),
    package_data={"": ["*", "[!_]*/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/oacbf"]),
        ("share/oacbf", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={"console_scripts": ["oacbf = oacbf._cli:main"]},
)
