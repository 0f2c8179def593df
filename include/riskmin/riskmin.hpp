#pragma once

#include "riskmin/arrow.hpp"
#include "riskmin/learner.hpp"
#include "riskmin/linear_model.hpp"
#include "riskmin/matrix.hpp"
#include "riskmin/minimize.hpp"
#include "riskmin/monitor.hpp"
#include "riskmin/predict.hpp"
#include "riskmin/queue.hpp"
#include "riskmin/read.hpp"
#include "riskmin/sources.hpp"
#include "riskmin/synthetic.hpp"
#include "riskmin/workspace.hpp"
