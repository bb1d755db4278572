/* A file of ../kernels includes all these stages after it has defined its operations. */
#include "cells.h"
#include "symbols.h"

#include "decode.h"
#include "encode.h"
#include "learn.h"
#include "rows.h"
