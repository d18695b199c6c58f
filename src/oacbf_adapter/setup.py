from setuptools import find_packages, setup

setup(
    name="oacbf_adapter",
    version="0.2.0",
    packages=find_packages(),
    package_data={"": ["*", "[!_]*/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/oacbf_adapter"]),
        ("share/oacbf_adapter", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "adapter = oacbf_adapter.ros.__main__:main",
            "baseline_controller = oacbf_adapter.ros.baseline:main",
        ]
    },
)
