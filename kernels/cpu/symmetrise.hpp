// CLIME's last step: of each mirrored pair of entries, both become the smaller in magnitude.
// houdini_accel/_applications/blocks.py states it in NumPy.
#pragma once

#include <cmath>
#include <numeric>
#include <vector>

#include "audit/auditor.hpp"

namespace houdini {

// Where the rows of the symmetric matrices are written. It has room for all the raw entries.
struct SymmetricRows {
    double *values;
    int *columns;
    Index *starts;
};

// The raw rows are those of square matrices, one after another. The columns come out sorted.
inline void symmetrise(const SparseVectors &raw, const SymmetricRows &result) {
    struct Entry {
        int line;  // its row, or in `in_row` the row that was last spread there
        double value;
    };
    const int size = raw.length;
    std::vector<Entry> by_columns, in_row(size, Entry{-1, 0});
    std::vector<Index> ends(size + 1);
    Index count = result.starts[0] = 0;
    for (int top = 0; top < raw.count; top += size) {
        // A counting sort transposes this matrix, after which each of `ends` ends a column.
        const Index *starts = raw.starts + top;
        std::fill(ends.begin(), ends.end(), 0);
        for (Index k = starts[0]; k < starts[size]; ++k) ++ends[raw.lines[k] + 1];
        std::partial_sum(ends.begin(), ends.end(), ends.begin());
        by_columns.resize(ends[size]);
        for (int i = 0; i < size; ++i) {
            for (Index k = starts[i]; k < starts[i + 1]; ++k)
                by_columns[ends[raw.lines[k]]++] = {i, raw.values[k]};
        }

        for (int i = 0; i < size; ++i) {
            for (Index k = starts[i]; k < starts[i + 1]; ++k)
                in_row[raw.lines[k]] = {top + i, raw.values[k]};
            for (Index k = i ? ends[i - 1] : 0; k < ends[i]; ++k) {
                const auto [j, mirrored] = by_columns[k];
                if (in_row[j].line != top + i) continue;
                const double own = in_row[j].value, excess = std::abs(own) - std::abs(mirrored);
                result.values[count] = excess > 0 || (excess == 0 && j < i) ? mirrored : own;
                result.columns[count++] = j;
            }
            result.starts[top + i + 1] = count;
        }
    }
}

}  // namespace houdini
