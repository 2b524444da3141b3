"""Streaming half a gigabyte to disk, in blocks of the usual size."""

from support.streamed_job import peak_memory


def test_ten_times_the_replicates_take_no_more_memory(tmp_path, measured):
    few, many = (peak_memory(tmp_path, count) for count in (12_000, 120_000))
    measured(f"{few / 1e6:.0f} MB for 12,000 replicates, and {many / 1e6:.0f} MB for 120,000")
    assert many < 1.15 * few
