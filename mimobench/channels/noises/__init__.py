"""The noise laws, one file each."""

from mimobench.channels.noises.base import NoiseLaw
from mimobench.channels.noises.gaussian import Gaussian
from mimobench.channels.noises.laplace import Laplace
from mimobench.channels.noises.student_t import StudentT

NOISES: dict[str, NoiseLaw] = {law.name: law for law in (Gaussian(), StudentT(), Laplace())}
