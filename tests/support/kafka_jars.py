"""Apache Kafka's jars, fetched with Maven. Run as a module to fetch them ahead."""

import shutil
import subprocess
from pathlib import Path

VERSION = "4.1.0"
ROOT = Path(__file__).parents[2]

_ARTIFACTS = [
    ("org.apache.kafka", "kafka_2.13", VERSION),
    ("org.apache.kafka", "kafka-tools", VERSION),
    ("org.apache.logging.log4j", "log4j-slf4j-impl", "2.24.3"),
]


class UnavailableError(Exception):
    """This machine lacks something; the message says what to install."""


def kafka_jars():
    folder = ROOT / ".cache" / f"kafka-{VERSION}"
    if (folder / "libs").is_dir():
        return folder / "libs"
    if not shutil.which("mvn"):
        raise UnavailableError("Maven is not installed")
    folder.mkdir(parents=True, exist_ok=True)
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId>"
        f"<version>{version}</version></dependency>"
        for group, name, version in _ARTIFACTS
    )
    (folder / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>gsr</groupId>"
        "<artifactId>kafka</artifactId><version>1</version>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    command = (
        "mvn -q -B dependency:copy-dependencies -DincludeScope=runtime -DoutputDirectory=draft"
    )
    fetched = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True)
    if fetched.returncode:
        raise UnavailableError(f"Maven could not fetch Kafka: {fetched.stdout[-300:]}")
    return (folder / "draft").rename(folder / "libs")


if __name__ == "__main__":
    print(kafka_jars())
