// The whole C++ interface.
#pragma once

#include "koopcore/closure.hpp"
#include "koopcore/controls.hpp"
#include "koopcore/grid.hpp"
#include "koopcore/master.hpp"
#include "koopcore/paths.hpp"
#include "koopcore/query.hpp"
#include "koopcore/resolvent.hpp"
#include "koopcore/series.hpp"
#include "koopcore/table.hpp"
#include "koopcore/walks.hpp"
