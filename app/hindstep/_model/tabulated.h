/* The function that compiled forms call for a Tabulated node. tabulated.py lays out what it reads. */

#include <float.h>
#include <math.h>
#include <stdint.h>

static inline double hindstep_tabulated(double address, double argument)
{
  const double* table = *(const double* const*)(uintptr_t)address;
  const long knot_count = (long)table[0];
  const long width = (long)table[1];
  const double* origins = table + 2;

  /* Find the last piece that starts at or below the argument, among the first and those of the knots. */
  long piece = 0;
  for (long left = knot_count + 1; left > 1; left -= left / 2)
    piece += origins[piece + left / 2] <= argument ? left / 2 : 0;
  piece += argument > origins[knot_count];

  const double* coefficients = origins + knot_count + 2 + piece * width;
  double offset = argument - origins[piece];
  if (isinf(offset)) /* a constant piece then has its value at infinity too */
    offset = offset > 0 ? DBL_MAX : -DBL_MAX;
  double value = 0;
  for (long power = 0; power < width; ++power)
    value = value * offset + coefficients[power];
  return value;
}
