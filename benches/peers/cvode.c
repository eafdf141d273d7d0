// Robertson's problem by SUNDIALS CVODE: BDF with a dense solver and the exact Jacobian.

#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>

static int field(double t, N_Vector state, N_Vector slope, void* k) {
    const double* u = NV_DATA_S(state);
    const double slow = *(double*)k * u[0], fast = 3e7 * u[1] * u[1], mixed = 1e4 * u[1] * u[2];
    NV_Ith_S(slope, 0) = mixed - slow;
    NV_Ith_S(slope, 1) = slow - mixed - fast;
    NV_Ith_S(slope, 2) = fast;
    return 0;
}

static int jacobian(double t, N_Vector state, N_Vector slope, SUNMatrix matrix, void* k, N_Vector x, N_Vector y, N_Vector z) {
    const double *u = NV_DATA_S(state), rate = *(double*)k;
    const double rows[3][3] = {
        {-rate, 1e4 * u[2], 1e4 * u[1]},
        {rate, -1e4 * u[2] - 6e7 * u[1], -1e4 * u[1]},
        {0, 6e7 * u[1], 0},
    };
    for (int i = 0; i < 9; i++) SM_ELEMENT_D(matrix, i / 3, i % 3) = rows[i / 3][i % 3];
    return 0;
}

// Each row is a state and then k. The state is replaced by the final one.
void integrate(double* rows, long count, double t_end, double rtol, double atol) {
    SUNContext context;
    SUNContext_Create(0, &context);
    N_Vector state = N_VMake_Serial(3, rows, context);
    SUNMatrix matrix = SUNDenseMatrix(3, 3, context);
    SUNLinearSolver solver = SUNLinSol_Dense(state, matrix, context);
    void* memory = CVodeCreate(CV_BDF, context);
    CVodeInit(memory, field, 0, state);
    CVodeSStolerances(memory, rtol, atol);
    CVodeSetLinearSolver(memory, solver, matrix);
    CVodeSetJacFn(memory, jacobian);
    CVodeSetMaxNumSteps(memory, 100000);
    for (double *row = rows, t; count > 0; --count, row += 4) {
        N_VSetArrayPointer(row, state);
        CVodeReInit(memory, 0, state);
        CVodeSetUserData(memory, row + 3);
        if (CVode(memory, t_end, state, &t, CV_NORMAL) < 0) row[0] = 1e300;
    }
    CVodeFree(&memory);
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
    N_VDestroy(state);
    SUNContext_Free(&context);
}
