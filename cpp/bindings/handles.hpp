// pybind11 cannot hold a pointer to const.
#pragma once

#include "mkvlevy/expression/program.hpp"

namespace mkvlevy::bindings {

struct FunctionHandle {
  FunctionPtr function;
};

struct ProgramHandle {
  ProgramPtr program;
};

}  // namespace mkvlevy::bindings
