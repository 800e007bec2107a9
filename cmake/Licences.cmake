# pybind11's licence asks that its text go with any binary. It is taken from the copy that is
# compiled in.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c [[
from importlib.metadata import files
print(next(f.locate() for f in files("pybind11") if f.name == "LICENSE"), end="")
]]
  OUTPUT_VARIABLE pybind11_licence ERROR_QUIET)
if(EXISTS "${pybind11_licence}")
  install(FILES "${pybind11_licence}" DESTINATION mkvlevy/licenses RENAME LICENSE.pybind11)
elseif(SKBUILD)
  message(FATAL_ERROR "A wheel must carry pybind11's licence text: install pybind11 with pip.")
endif()
