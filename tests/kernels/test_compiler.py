import gc

import numba
import numpy as np

from napari_pctrack.kernels.jit import inner, kernel


@inner
def scaled(value, factor):
    return value * factor


@kernel
def made(count):
    return np.full(count, scaled(2.0, 3))


@kernel
def outer(count):
    return made(count).sum() + scaled(1.0, 4)


def test_a_kernel_that_others_call_gets_no_machine_code_of_its_own_until_python_calls_it():
    assert outer(5) == 34 and gc.isenabled()
    assert not scaled.signatures and not made.signatures
    assert scaled(2.0, 5) == 10


def test_plain_numba_functions_can_call_kernels():
    assert numba.njit(lambda: outer(2))() == 16
