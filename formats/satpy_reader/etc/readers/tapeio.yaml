reader:
  name: tapeio
  short_name: tapeio
  long_name: AVHRR and the NOAA sounders, from tape images and loose files
  description: Reads swaths through tapeio, which knows its inputs by content.
  status: Beta
  supports_fsspec: false
  sensors: [avhrr-1, avhrr-2, avhrr-3, hirs, msu, ssu, amsua, amsub, mhs, atovs, toms]
  reader: !!python/name:formats.satpy_reader.reader.TapeReader

file_types:
  tape:
    file_reader: !!python/name:formats.satpy_reader.swath.Swath
    file_patterns: ["{name}"]
