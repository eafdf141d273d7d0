// Boost odeint with the model compiled in. others.py defines STATES, PARAMETERS, STEPPER and FIELD.

#include <algorithm>
#include <array>
#include <cmath>
#include <boost/numeric/odeint.hpp>

using State = std::array<double, STATES>;

// Each row is a state and then its parameters. The state is replaced by the final one.
extern "C" void integrate(double* rows, long count, double t_end, double tolerance) {
    namespace odeint = boost::numeric::odeint;
    for (double* row = rows; count > 0; --count, row += STATES + PARAMETERS) {
        const double* p = row + STATES;
        State state;
        std::copy_n(row, STATES, state.begin());
        const auto field = [p](const State& u, State& du, [[maybe_unused]] double t) { FIELD };
        try {
            const auto stepper = odeint::make_controlled<odeint::STEPPER<State>>(tolerance, tolerance);
            odeint::integrate_adaptive(stepper, field, state, 0.0, t_end, 0.05);
        } catch (const std::exception&) {
            state.fill(1e300);
        }
        std::copy(state.begin(), state.end(), row);
    }
}
