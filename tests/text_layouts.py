"""Writes one small table as each lab's software would. `LAYOUTS` holds the writers by name."""

import json
from dataclasses import dataclass

import numpy as np

LAYOUTS = {}


@dataclass
class Source:
    """Three channels, so that they can be a marker's axes."""

    values: np.ndarray
    rate_hz: float
    names: tuple[str, ...] = ("biceps", "triceps", "brachialis")
    unit: str = "mV"

    @property
    def count(self):
        return len(self.values)

    def rows(self, lead, between="\t", end=""):
        """`lead` gives the cells before the values, from a row's number and time."""
        return "".join(
            between.join([*lead(n, n / self.rate_hz), *map(repr, row)]) + end + "\n"
            for n, row in enumerate(self.values.tolist())
        )

    def each(self, form, between="\t"):
        return between.join(form.format(name=name, unit=self.unit) for name in self.names)


def layout(has_unit=True, renames=None):
    """`renames` gives the channels' names, where the format does not keep them as they are."""

    def register(write):
        write.has_unit, write.renames = has_unit, renames
        LAYOUTS[write.__name__] = write
        return write

    return register


def timed(_, time):
    return [f"{time:.7f}"]


def untimed(*_):
    return []


def framed(n, time):
    return [str(n + 1), f"{time:.6f}"]


def axes(form):
    return lambda _: [form.format(axis) for axis in "XYZ"]


@layout()
def csv(s):
    return f"time,{s.each('{name} ({unit})', ',')}\n" + s.rows(timed, ",")


@layout()
def semicolons_and_decimal_commas(s):
    return f"Zeit [s];{s.each('{name} [{unit}]', ';')}\n" + s.rows(timed, ";").replace(".", ",")


@layout()
def spaces(s):
    return f"# time (s)  {s.each('{name} ({unit})', ' ')}\n" + s.rows(timed, "  ")


@layout()
def units_below_names(s):
    return f"time\t{s.each('{name}')}\ns\t{s.each('{unit}')}\n" + s.rows(timed)


@layout()
def mokka(s):
    head = f"Frame number,{s.count}\nPoint frequency,7\nAnalog frequency,{s.rate_hz}\n,,,\n"
    return f"{head}s,{s.each('{unit}', ',')}\nTime,{s.each('{name}', ',')}\n" + s.rows(timed, ",")


@layout()
def preamble(s):
    head = f"Trial: 2\nSampling rate: {s.rate_hz} Hz\nUnit: {s.unit}\n\n"
    return f"{head}{s.each('{name}')}\n" + s.rows(untimed)


@layout()
def cometa(s):
    return f"a.c3d\nTime(s):\t{s.each('{name}({unit}):')}\n" + s.rows(timed)


@layout(has_unit=False)
def arduino_micros(s):
    rows = s.rows(lambda _, time: [str(round(2e7 + 1e6 * time))], ",")
    return f"micros,{s.each('{name}', ',')}\n{rows}"


@layout(has_unit=False)
def unix_milliseconds(s):
    rows = s.rows(lambda _, time: [f"{1.6e12 + 1e3 * time:.3f}"], ",")
    return f"timestamp,{s.each('{name}', ',')}\n{rows}"


@layout(has_unit=False)
def rostopic(s):
    rows = s.rows(lambda _, time: [str(16 * 10**17 + round(1e9 * time)), "base"], ",")
    return f"%time,field.header.frame_id,{s.each('{name}', ',')}\n{rows}"


@layout(has_unit=False)
def time_of_day(s):
    rows = s.rows(lambda _, time: [f"2024-05-01 12:00:{time:09.6f}"], ",")
    return f"logged,{s.each('{name}', ',')}\n{rows}"


@layout()
def shimmer(s):
    rows = s.rows(lambda _, time: [f"{1.6e12 + 1e3 * time:.3f}"], end="\t")
    names = f"S1_TimestampSync_Unix_CAL\t{s.each('{name}')}\t"
    return f'"sep=\t"\n{names}\nms\t{s.each("{unit}")}\t\n{rows}'


@layout()
def bts(s):
    head = f"BTS ASCII format\n\nType:  \tEmg tracks\nMeasure unit: \t{s.unit}\n\nTracks:  \t3\n"
    head += f"Frequency:  \t{s.rate_hz} Hz\nFrames:  \t{s.count}\nStart time:  \t0.000\n\n"
    return f"{head} Frame\t Time\t{s.each('{name}')}\t\n" + s.rows(framed, end="\t")


@layout()
def kistler(s):
    head = f"BioWare Version 5\nDevice:\t{s.each('9281')}\nSamples (#):\t{s.each(str(s.count))}\n"
    head += f"Rate (Hz):\t{s.each(str(s.rate_hz))}\nContact period start (sample #):\t0\t0\t0\n"
    return f"{head}abs time (s)\t{s.each('{name}')}\n\t{s.each('{unit}')}\n" + s.rows(timed)


@layout(has_unit=False)
def openbci(s):
    head = f"%OpenBCI Raw EXG Data\n%Number of channels = 3\n%Sample Rate = {s.rate_hz} Hz\n"
    rows = s.rows(lambda n, _: [f"{1.6e9 + n // 9 * 9 / s.rate_hz:.3f}"], ", ")
    return f"{head}Timestamp, {s.each('{name}', ', ')}\n{rows}"


@layout(has_unit=False)
def opensim(s):
    head = f"Envelopes\nversion=1\nnRows={s.count}\nnColumns=4\ninDegrees=no\nendheader\n"
    return f"{head}time\t{s.each('{name}')}\n" + s.rows(timed)


@layout(has_unit=False, renames=lambda _: ["wrist.x", "wrist.y", "wrist.z"])
def opensim_vectors(s):
    rows = s.rows(lambda _, time: [f"{time:.7f}\t"], ",").replace("\t,", "\t")
    return f"DataType=Vec3\nendheader\ntime\twrist\n{rows}"


@layout(renames=axes("wrist.{}"))
def trc(s):
    head = "PathFileType\t4\t(X/Y/Z)\ta.trc\nDataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\n"
    head += f"{s.rate_hz}\t{s.rate_hz}\t{s.count}\t1\t{s.unit}\nFrame#\tTime\twrist\t\t\t\n"
    return f"{head}\t\tX1\tY1\tZ1\t\n\n" + s.rows(framed, end="\t")


@layout()
def nexus(s):
    head = "Events\n100\nSubject,Context,Name,Time (s)\nA,Left,Foot Strike,1.5\n\n"
    head += f"Devices\n{s.rate_hz}\n,,EMG,,\nFrame,Sub Frame,{s.each('{name}', ',')}\n"
    rows = s.rows(lambda n, _: [str(1 + n // 2), str(n % 2)], ",")
    return f"{head},,{s.each('{unit}', ',')}\n{rows}\n"


@layout()
def qualisys_analog(s):
    head = f"NO_OF_SAMPLES\t{s.count}\nFREQUENCY\t{s.rate_hz}\nEVENT\tStrike\t12\t0.11\n"
    head += f"CHANNEL_NAMES\t{s.each('{name}')}\nCHANNEL_UNITS\t{s.each('{unit}')}\n"
    return head + s.rows(framed)


@layout(renames=axes("wrist.Position.{}"))
def motive(s):
    head = f"Format Version,1.23,Take Name,a,Capture Frame Rate,7,Export Frame Rate,{s.rate_hz}"
    head += f",Length Units,{s.unit}\n\n,Type,{s.each('Marker', ',')}\n,Name,{s.each('wrist', ',')}"
    head += f"\n,ID,1,1,1\n,,{s.each('Position', ',')}\nFrame,Time (Seconds),X,Y,Z\n"
    return head + s.rows(framed, ",")


@layout(has_unit=False, renames=axes("wrist.{}"))
def visual3d(s):
    rows = (s.each(cell) for cell in ("a.c3d", "wrist", "TARGET", "ORIGINAL"))
    head = f"Rate: {s.rate_hz}\n" + "".join(f"\t{row}\n" for row in rows)
    return f"{head}ITEM\tX\tY\tZ\n" + s.rows(lambda n, _: [str(n + 1)])


@layout(has_unit=False, renames=axes("Force_{}"))
def qualisys_forces(s):
    head = f"NO_OF_SAMPLES\t{s.count}\nFREQUENCY\t{s.rate_hz}\nFORCE_PLATE_WIDTH\t600.5\n"
    return head + s.rows(untimed, end="\t0" * 6)


@layout(has_unit=False)
def cortex_analog(s):
    head = "File_Type:\tAnalog R/C ASCII\tGeneration#:\t2\nTrial_Name:\ta\t#Channels:\t3\n"
    head += f"BitDepth:\t16\tPreciseRate:\t{s.rate_hz}\n\n\nName\t{s.each('{name}')}\t\n"
    head += f"Rate\t{s.each(str(round(s.rate_hz)))}\t\nRange\t{s.each('2500')}\t\n"
    return head + s.rows(timed, end="\t")


@layout(has_unit=False)
def cortex_forces(s):
    head = f"[Force Data]\nNumberOfForcePlates=1\nSampleRate={s.rate_hz}\nNumberOfSamples=9\n"
    return f"{head}#Sample\t{s.each('{name}')}\n" + s.rows(lambda n, _: [str(n + 1)])


@layout()
def emgworks(s):
    label = f"Label: {{name}} Sampling frequency: {s.rate_hz:e} Number of points: {s.count} "
    label += "X start: 0 Unit: {unit} Domain Unit: s"
    rows = "".join(
        ",".join(f"{n / s.rate_hz:.7f},{value!r}" for value in row) + "\n"
        for n, row in enumerate(s.values.tolist())
    )
    return s.each(label, "\n") + f"\n{s.each('X[s],{name}', ',')}\n{rows}"


def _discover(s):
    head = "Application:, Trigno Discover\nDate/Time:, 1/1/2000 12:00:00 PM\n"
    return f"{head}Collection Length (seconds):, 1\nAvanti (1)\nsensor mode: 40\n"


@layout()
def discover_with_an_idle_device(s):
    head = f"{s.each('{name} ({unit})', ', ')}, Heart Rate (BPM)\n"
    head += f"{s.each(f'{s.rate_hz} Hz', ', ')}, -1 Hz\n"
    return _discover(s) + head + s.rows(untimed, ", ", ", ")


@layout(has_unit=False)
def discover_with_rates_in_names(s):
    names = s.each(f"{{name}} ({s.rate_hz}Hz)", ", ")
    return f"{_discover(s)}{names}, \n" + s.rows(untimed, ", ")


@layout()
def noraxon(s):
    head = f'"type","name","frequency","count"\n"record","a",{s.rate_hz},{s.count}\n\n'
    names = s.each('"{name} ({unit})"', ",")
    return f'{head}"time","Activity",{names}\n' + s.rows(lambda _, t: [f"{t:.5f}", '"Go"'], ",")


def _labchart(s):
    head = f"Interval=\t{1 / s.rate_hz} s\nExcelDateTime=\t3.6e+004\t1/1/2000 12:00:00\n"
    return f"{head}DateFormat=\t\nChannelTitle=\t{s.each('{name}')}\n"


@layout()
def labchart(s):
    rows = s.rows(timed).replace("\n", "\t#* squeeze\n", 1)
    return f"{_labchart(s)}Range=\t{s.each('5.000 {unit}')}\n{rows}"


@layout()
def labchart_without_times(s):
    head = f"Range=\t{s.each('10 V')}\nUnitName=\t{s.each('{unit}')}\nTopValue=\t*\t8.0\t*\n"
    return _labchart(s) + head + s.rows(untimed)


def _biopac(s):
    head = f"a.acq\n{1000 / s.rate_hz} msec/sample\n3 channels\n"
    return head + s.each("{name}\n{unit}", "\n") + "\n"


@layout()
def biopac_in_minutes(s):
    counts = s.each(f"{s.count} samples", ",")
    rows = s.rows(lambda _, time: [f"{time / 60:.4g}"], ",", ",")
    return f"{_biopac(s)}min,CH1,CH2,CH40,\n,{counts},\n{rows}"


@layout()
def biopac_without_times(s):
    return f"{_biopac(s)}CH1\tCH2\tCH3\t\n{s.each(str(s.count))}\t\n" + s.rows(untimed, end="\t")


@layout()
def labview_in_two_segments(s):
    segment = f"\t\nChannels\t3\t\nSamples\t2\t2\t2\t\nY_Unit_Label\t{s.each('{unit}')}\t\n"
    segment += f"X0\t0\t0\t0\t\nDelta_X\t{s.each(str(1 / s.rate_hz))}\t\n***End_of_Header***\t\n"
    segment += f"X_Value\t{s.each('{name}')}\tComment\n"
    rows = s.rows(lambda *_: [""]).splitlines(keepends=True)
    head = "LabVIEW Measurement\t\nWriter_Version\t2\nX_Columns\tNo\n***End_of_Header***\t\n"
    return "".join([head, segment, *rows[:2], segment, *rows[2:]])


@layout(has_unit=False)
def opensignals(s):
    device = {"sensor": ["RAW"] * 3, "column": ["nSeq", *s.names], "sampling rate": s.rate_hz}
    device |= {"resolution": [16] * 3, "convertedValues": 1}
    head = f"# OpenSignals Text File Format\n# {json.dumps({'00': device})}\n# EndOfHeader\n"
    return head + s.rows(lambda n, _: [str(n)], end="\t")
