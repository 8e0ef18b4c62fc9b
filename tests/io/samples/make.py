"""Writes the Excel samples and the SAS catalog here. Needs xlwt and the ReadStat C library."""

import ctypes
import ctypes.util
import datetime
from pathlib import Path

import xlwt

book = xlwt.Workbook()
book.add_sheet("notes").write(0, 0, "Read me")
sheet = book.add_sheet("visits")
rows = [["id", "age", "town", "ok"], ["007", 61, "Malmö", True], ["008", 58.5, "Lund", False]]
for i, row in enumerate(rows, 2):
    for j, value in enumerate(row, 1):
        sheet.write(i, j, value)
sheet.write(2, 5, "day")
sheet.write(3, 5, datetime.date(2020, 1, 31), xlwt.easyxf(num_format_str="dd.mm.yyyy"))
book.save("visits.xls")

book = xlwt.Workbook()
sheet = book.add_sheet("ratios")
for i, row in enumerate([["id", "ratio"], [1, 0.5], [2], [3, 1.5]]):
    for j, value in enumerate(row):
        sheet.write(i, j, value)
sheet.row(2).set_cell_error(1, "#DIV/0!")
book.save("errors.xls")

readstat, pointer, double = ctypes.CDLL(ctypes.util.find_library("readstat")), ctypes.c_void_p, 5
readstat.readstat_writer_init.restype = readstat.readstat_add_label_set.restype = pointer
content = bytearray()


@ctypes.CFUNCTYPE(ctypes.c_ssize_t, pointer, ctypes.c_size_t, pointer)
def write(data, size, _):
    content.extend(ctypes.string_at(data, size))
    return size


writer = pointer(readstat.readstat_writer_init())
readstat.readstat_set_data_writer(writer, write)
labels = pointer(readstat.readstat_add_label_set(writer, double, b"ARM"))
for code, label in [(1, b"Drug"), (2, b"Placebo")]:
    readstat.readstat_label_double_value(labels, ctypes.c_double(code), label)
readstat.readstat_begin_writing_sas7bcat(writer, None)
readstat.readstat_end_writing(writer)
Path("labels.sas7bcat").write_bytes(content)
