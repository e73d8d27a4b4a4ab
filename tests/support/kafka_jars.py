"""Apache Kafka from Maven, fetched once into the user's cache folder."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

from tests.support.system import unavailable

VERSION = "4.1.0"

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>triest</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{version}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""

HOME = Path(
    os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache",
    "triest",
    f"kafka-{VERSION}-{hashlib.sha256(_POM.format(version=VERSION).encode()).hexdigest()[:8]}",
)


def can_run():
    return bool(shutil.which("java") and (shutil.which("mvn") or (HOME / "jars").exists()))


def cached(name, make):
    """The path of a cache entry. If it is missing, one process calls `make(path)`; others wait."""
    path = HOME / name
    if not path.exists():
        HOME.mkdir(parents=True, exist_ok=True)
        with (HOME / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                draft = HOME / f"{name}.{os.getpid()}"
                make(draft)
                draft.rename(path)
    return path


def java(*options, version=VERSION):
    """The start of a command that runs one of Kafka's classes."""
    name = "jars" if version == VERSION else f"jars-{version}"
    jars = sorted(cached(name, lambda folder: _fetch(folder, version)).glob("*.jar"))
    return ["java", *options, "-cp", os.pathsep.join(map(str, jars))]


def run_tool(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    if done.returncode:
        output = (done.stdout + done.stderr)[-1500:]
        unavailable(f"Apache Kafka cannot be had: {command[0]} failed:\n{output}")
    return done.stdout + done.stderr


def _fetch(folder, version):
    pom = HOME / f"pom-{version}.xml"
    pom.write_text(_POM.format(version=version))
    run_tool(
        [
            "mvn",
            "-B",
            "-q",
            "-f",
            pom,
            "dependency:copy-dependencies",
            f"-DoutputDirectory={folder}",
        ]
    )
