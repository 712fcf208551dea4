"""Sionna's PUSCH, set up as our slots are. It takes no setting from our code."""

import numpy as np
import torch
from sionna.phy import nr

TYPE_1_PORTS = (0, 2, 1, 3, 4, 6, 5, 7)
TYPE_2_PORTS = (0, 2, 4, 1, 3, 5, 6, 8, 10, 7, 9, 11)


def configuration(user, users, prbs, mcs, mcs_table, dmrs):
    config = nr.PUSCHConfig()
    config.carrier.subcarrier_spacing = 30
    config.carrier.n_size_grid = prbs
    config.carrier.n_cell_id = 1
    config.n_rnti = user + 1
    config.tb.mcs_table = mcs_table
    config.tb.mcs_index = mcs
    config.dmrs.config_type = 1 if users <= 8 else 2
    config.dmrs.length = 1 if users <= 4 else 2
    config.dmrs.additional_position = dmrs - 1
    config.dmrs.num_cdm_groups_without_data = 2 if users <= 8 else 3
    config.dmrs.dmrs_port_set = [(TYPE_1_PORTS if users <= 8 else TYPE_2_PORTS)[user]]
    return config


def transmitter(**options):
    configs = [configuration(user, **options) for user in range(options["users"])]
    return nr.PUSCHTransmitter(configs, return_bits=False)


def grids(their_transmitter, messages):
    """(slots, symbols, subcarriers, users)."""
    sent = their_transmitter(torch.tensor(messages).float()).numpy()
    return np.moveaxis(sent[:, :, 0], 1, -1)
