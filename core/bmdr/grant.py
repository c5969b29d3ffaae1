"""What a cell returns."""

from typing import NamedTuple


class Grant(NamedTuple):
    """One UE's PUSCH in one slot: the fields of its DCI, and how it will fare.

    >>> cell = bmdr.Cell(24, detector="lmmse")
    >>> cell.add_ue(0x4601)
    >>> [grant] = cell.schedule(0, {0x4601: 1.0})
    >>> grant.first_prb, grant.prbs, grant.rank, grant.dmrs_ports, grant.pdu["rb_size"]
    (0, 24, 1, (0,), 24)
    """

    rnti: int
    """The UE's."""
    slot: int
    """As it was given."""
    first_prb: int
    """Counted from the first of the cell's band."""
    prbs: int
    """UEs that share any PRB share them all."""
    mcs: int
    """The index in ``table``. A block that is sent again may have a reserved one."""
    bler: float
    """The chance that its CRC fails. It is over the target only at MCS 0, or while
    the UE has lately failed less often than the target allows."""
    tb_size: int
    """Transport-block size in bits."""
    table: int
    """The UE's MCS table, 1 to 3."""
    modulation: int
    """Bits per symbol."""
    code_rate: float
    """The target code rate, as a fraction: that of the block's first transmission."""
    rank: int
    """The number of layers."""
    tpmi: int
    """The precoder, in the table for the UE's ports and this rank; 0 with one port."""
    dmrs_ports: tuple[int, ...]
    """One for each layer."""
    cdm_groups: int
    """The DM-RS CDM groups without data."""
    rv: int
    """The redundancy version."""
    retransmission: int
    """How often the block has been sent before."""
    first_symbol: int
    """Of the slot."""
    symbols: int
    """With those of the DM-RS."""
    dmrs_symbols: tuple[int, ...]
    """Counted from ``first_symbol``."""
    dmrs_type: int
    """1 or 2."""

    @property
    def pdu(self) -> dict[str, int]:
        """The fields of FAPI's PUSCH PDU, with its names and units. ``tb_size`` is in bytes."""
        return {
            "rnti": self.rnti,
            "mcs_index": self.mcs,
            "mcs_table": self.table - 1,
            "target_code_rate": round(self.code_rate * 10240),
            "qam_mod_order": self.modulation,
            "num_of_layers": self.rank,
            "rb_start": self.first_prb,
            "rb_size": self.prbs,
            "start_symbol_index": self.first_symbol,
            "num_of_symbols": self.symbols,
            "ul_dmrs_sym_pos": sum(1 << self.first_symbol + n for n in self.dmrs_symbols),
            "dmrs_ports": sum(1 << port for port in self.dmrs_ports),
            "dmrs_config_type": self.dmrs_type - 1,
            "num_dmrs_cdm_groups_no_data": self.cdm_groups,
            "tb_size": self.tb_size // 8,
            "rv_index": self.rv,
            "new_data_indicator": int(not self.retransmission),
        }


class Learned(NamedTuple):
    """What a cell has learned of one UE.

    >>> cell = bmdr.Cell(24, detector="lmmse")
    >>> cell.add_ue(1)
    >>> cell.learned(1).doppler_hz is None
    True
    """

    doppler_hz: float | None
    """The Doppler shift at which Clarke's channel changes as fast as the UE's; None with no SRS.
    Soundings show no more than about 0.4 over their period: a faster UE's is too low."""
    level_db: float
    """Its PUSCH's SNR over that of its SRS report's entries; with no SRS, that SNR itself."""
    offset_db: float
    """How much better it decodes than that level predicts: minus the receiver's loss."""
    doubt_db: float
    """The standard deviation of their sum."""
    crcs: int
    """How many it is from."""
