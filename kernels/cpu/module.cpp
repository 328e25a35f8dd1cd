// The extension module houdini_accel._kernel. It checks the type and size of every array it gets.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cstring>

#include "audit/acceptance.hpp"
#include "instruction_sets.hpp"
#include "pivots/lone_problem.hpp"
#include "pivots/workspace.hpp"
#include "refit/task.hpp"
#include "symmetrise.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace houdini {
namespace {

using Dense = nb::ndarray<const double, nb::device::cpu>;

// Says whether a buffer's one-letter format, of the right size, stands for the type T.
template <class T>
bool has_format(const char *format) {
    // An array from a file or a network may spell out the byte order that this machine has.
    format += *format == '=' || *format == (PY_LITTLE_ENDIAN ? '<' : '>');
    const char *letters = std::is_same_v<T, bool> ? "?" : std::is_integral_v<T> ? "ilq" : "d";
    return format[0] && !format[1] && std::strchr(letters, format[0]);
}

// Returns the memory of a contiguous NumPy array, which the caller must keep alive. A round reads
// forty of them, and the buffer protocol takes a tenth of the time of nanobind's general cast.
template <class T>
T *elements(nb::handle object, Index count, const char *name) {
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (std::is_const_v<T> ? 0 : PyBUF_WRITABLE);
    Py_buffer view;
    if (PyObject_GetBuffer(object.ptr(), &view, flags) == 0) {
        const bool fits = view.itemsize == sizeof(T) && view.len == count * Index(sizeof(T)) &&
                          has_format<std::remove_const_t<T>>(view.format);
        T *data = static_cast<T *>(view.buf);
        PyBuffer_Release(&view);
        if (fits) return data;
    }
    PyErr_Clear();
    throw std::invalid_argument(std::string(name) + " has the wrong type, layout or size");
}

// Returns an attribute of a record. The name is made into a Python string only once.
#define FIELD(record, name)                                        \
    nb::getattr(record, [] {                                       \
        static PyObject *text = PyUnicode_InternFromString(#name); \
        return nb::handle(text);                                   \
    }())

// Points a field at the array of the same name in a record, which must have so many elements.
#define READ_ARRAY(into, record, name, count) \
    into = elements<std::remove_reference_t<decltype(*into)>>(FIELD(record, name), count, #name)

Index width_of(nb::handle table) { return nb::cast<Index>(nb::tuple(FIELD(table, shape))[1]); }

Index length_of(nb::handle object) { return Index(nb::len(object)); }

void require(bool holds, const char *otherwise) {
    if (!holds) throw std::invalid_argument(otherwise);
}

bool are_below(const Index *indices, Index count, Index length) {
    return std::all_of(indices, indices + count, [=](Index i) { return i >= 0 && i < length; });
}

// Says whether these are the starts and positions of `count` compressed lines of this length.
bool is_pattern(const Index *starts, Index count, const Index *positions, Index stored,
                Index length) {
    return starts[0] >= 0 && starts[count] <= stored &&
           std::is_sorted(starts, starts + count + 1) && are_below(positions, stored, length);
}

// Returns a round that has only its tolerances.
Round read_tolerances(const nb::dict &tolerances) {
    Round round{};
#define READ(name) round.name = nb::cast<decltype(round.name)>(tolerances[#name])
    READ(patience), READ(period), READ(tie), READ(fall), READ(leap), READ(margin), READ(refine);
    READ(drift), READ(small_pivot), READ(noise), READ(ill_conditioned), READ(stray);
#undef READ
    return round;
}

void read_terms(Round &round, nb::handle terms) {
    const Index batch = round.batch, m = round.m, n = round.n, matrices = round.matrices;
    const Index costs = round.cost_count = length_of(FIELD(terms, cost_unit));
    round.stop_count = length_of(FIELD(terms, stops));
    round.listed = width_of(FIELD(terms, bound_rows));
    round.bound_width = round.listed ? round.listed : m;
#define READ(name, count) READ_ARRAY(round.name, terms, name, count)
    READ(matrix, batch), READ(cost_row, batch), READ(bound_rows, batch * round.listed);
    READ(lower, batch * round.bound_width), READ(upper, batch * round.bound_width);
    READ(row_weights, matrices * m), READ(row_scale, matrices * m);
    READ(column_scale, matrices * n), READ(cost_unit, costs);
    READ(dual_lower, costs * n), READ(dual_upper, costs * n), READ(cost_scale, costs * n);
    READ(pivot, 1), READ(stops, round.stop_count);
    round.growth_width = FIELD(terms, upper_growth).is_none() ? 0 : m;
    if (round.growth_width) READ(lower_growth, batch * m), READ(upper_growth, batch * m);
#undef READ
    require(are_below(round.matrix, batch, matrices) && are_below(round.cost_row, batch, costs),
            "a problem's matrix or costs do not exist");
    require(are_below(round.bound_rows, batch * round.listed, m), "the bounds do not fit");
}

void read_state(Round &round, nb::handle state) {
    const Index batch = round.batch = length_of(FIELD(state, delta));
    const Index capacity = round.capacity = width_of(FIELD(state, rows)), slots = batch * capacity;
#define READ(name, count) READ_ARRAY(round.name, state, name, count)
    READ(delta, batch), READ(fresh_delta, batch), READ(near, batch), READ(pivot_delta, batch);
    READ(has_strayed, batch);
    READ(status, batch), READ(reached, batch), READ(pivots, batch), READ(stalls, batch);
    READ(rows, slots), READ(columns, slots), READ(row_signs, slots), READ(column_signs, slots);
    READ(y, slots), READ(x, slots), READ(ray, slots), READ(perturbation, slots);
    READ(basis, slots * capacity), READ(inverse, slots * capacity);
#undef READ
    // A start brings them from a result, which may have been stored.
    require(are_below(round.rows, slots, round.m) && are_below(round.columns, slots, round.n),
            "an active line lies beyond the matrix");
}

void read_log(Round &round, nb::handle log) {
    const Index points = round.log_length, entries = points * round.capacity;
#define READ(name, count) READ_ARRAY(round.log_##name, log, name, count)
    READ(filled, 3 * round.batch);
    if (round.batch > 1) return;  // the workspace keeps the log
    READ(delta, points), READ(sizes, 2 * points);
    READ(rows, entries), READ(columns, entries), READ(y, entries), READ(x, entries);
#undef READ
}

void read_plan(Round &round, nb::handle plan) {
    round.steps = nb::cast<Index>(FIELD(plan, steps));
    round.trace = nb::cast<bool>(FIELD(plan, trace));
    round.max_pivots = nb::cast<Index>(FIELD(plan, max_pivots));
    round.zero_mark = nb::cast<double>(FIELD(plan, zero_mark));
}

StartRules read_start_rules(nb::handle rules) {
    StartRules read{};
#define READ(name) read.name = nb::cast<decltype(read.name)>(FIELD(rules, name))
    if (rules.is_none()) return read;
    READ(least_move), READ(most_move), READ(widest_jitter);
    READ(pivots_for_each_line), READ(least_pivots), READ(may_go_from_zero);
#undef READ
    return read;
}

// Reads bounds from (unit, lower, upper), or for sparse bounds (unit, values, positions, starts).
Bounds read_bounds(const nb::tuple &box, Index length, const SparseVectors &vectors) {
    const bool sparse = box.size() == 4;
    const Index owners = length_of(box[sparse ? 3 : 1]) - sparse;
    const Index size = sparse ? length_of(box[1]) : owners * length;
    Bounds bounds{elements<const double>(box[1], size, "lower")};
    bounds.unit = elements<const double>(box[0], length, "unit");
    if (sparse) {
        const Index *starts = bounds.starts = elements<const Index>(box[3], owners + 1, "starts");
        const Index *positions = bounds.positions =
            elements<const Index>(box[2], size, "positions");
        require(is_pattern(starts, owners, positions, size, length), "the bounds do not fit");
        for (Index owner = 0; owner < owners; ++owner)
            require(std::is_sorted(positions + starts[owner], positions + starts[owner + 1]),
                    "the bounds are not sorted");
    } else {
        bounds.upper = elements<const double>(box[2], size, "upper");
    }
    for (int vector = 0; vector < vectors.count; ++vector)
        require(vectors.owner(vector) >= 0 && vectors.owner(vector) < owners,
                "the bounds do not fit");
    return bounds;
}

// Reads sparse vectors from (values, lines, starts).
SparseVectors read_vectors(const nb::tuple &stored, nb::handle owners, Index length) {
    const Index count = length_of(stored[2]) - 1, size = length_of(stored[0]);
    const SparseVectors vectors{
        int(count),
        int(length),
        elements<const Index>(stored[2], count + 1, "starts"),
        elements<const int>(stored[1], size, "lines"),
        elements<const double>(stored[0], size, "values"),
        owners.is_none() ? nullptr : elements<const Index>(owners, count, "owners")};
    require(vectors.fit(size), "the vectors do not fit the matrix");
    return vectors;
}

FloatBlock read_block(nb::handle object, int top, int left) {
    const auto block =
        nb::cast<nb::ndarray<const float, nb::ndim<2>, nb::c_contig, nb::device::cpu>>(
            object, /*convert=*/false);
    return {block.data(), top, left, int(block.shape(0)), int(block.shape(1))};
}

const Build &build_named(const std::string &instruction_set) {
    for (const auto &[name, build] : usable_builds()) {
        if (name == instruction_set) return *build;
    }
    throw std::invalid_argument("this processor cannot run " + instruction_set);
}

// The rows of a matrix, or of each in a stack. It keeps alive the Python objects that it reads.
struct Rows {
    Source source{};
    nb::object owner;
    Index count = 0;  // in each matrix, if strided or compressed
    Index matrices = 1;

    static Rows *strided(nb::object object) {
        const Dense array = nb::cast<Dense>(object, /*convert=*/false);
        require(array.ndim() == 2 || array.ndim() == 3, "the array is no matrix and no stack");
        const int first = int(array.ndim()) - 2;  // the axis of the rows
        Source source{Source::STRIDED, int(array.shape(first + 1)), array.data()};
        source.line_stride = array.stride(first), source.position_stride = array.stride(first + 1);
        source.lines = array.shape(first),
        source.matrix_stride = first && array.shape(0) > 1 ? array.stride(0) : 0;
        return new Rows{source, object, source.lines, first ? Index(array.shape(0)) : 1};
    }

    static Rows *gram(nb::object factor, double ridge) {
        Rows *rows = strided(factor);
        rows->source.kind = Source::GRAM;
        rows->source.samples = int(nb::len(factor));
        rows->source.ridge = ridge;
        return rows;
    }

    static Rows *compressed(nb::object values, nb::object positions, nb::object starts,
                            int length) {
        const Index stored = nb::len(values);
        Source source{Source::COMPRESSED, length, elements<const double>(values, stored, "values")};
        source.positions = elements<const Index>(positions, stored, "positions");
        source.starts = elements<const Index>(starts, nb::len(starts), "starts");
        return new Rows{source, nb::make_tuple(values, positions, starts), length_of(starts) - 1};
    }

    static Rows *sparse_gram(nb::object factor, nb::object transposed, nb::object means,
                             double ridge) {
        const Rows &z = nb::cast<const Rows &>(factor),
                   &turned = nb::cast<const Rows &>(transposed),
                   &centres = nb::cast<const Rows &>(means);
        const int length = z.source.length;
        require(z.source.kind == Source::COMPRESSED && turned.source.kind == Source::COMPRESSED &&
                    turned.count == length && turned.source.length == z.count &&
                    centres.source.kind == Source::STRIDED && centres.source.length == length &&
                    (centres.source.position_stride == 1 || length == 1 || !centres.count),
                "the factor does not fit");
        Rows *rows =
            new Rows{{Source::SPARSE_GRAM, length}, nb::make_tuple(factor, transposed, means)};
        Source &source = rows->source;
        source.factor = &z.source, source.transposed = &turned.source,
        source.means = &centres.source;
        source.groups = int(centres.count), source.ridge = ridge;
        return rows;
    }

    // Returns the rows of a boxed matrix from those of its top, or else its columns from the top's.
    static Rows *boxed(nb::object top_lines, nb::object variables, bool by_rows) {
        const Rows &top = nb::cast<const Rows &>(top_lines);
        const Index count = length_of(variables), n = by_rows ? top.source.length : top.count;
        Source source{by_rows ? Source::BOXED_ROWS : Source::BOXED_COLUMNS,
                      int(top.source.length + (by_rows ? 0 : count))};
        source.top = &top.source;
        source.variables = elements<const Index>(variables, count, "variables");
        require(top.source.kind == Source::STRIDED && top.matrices == 1 &&
                    are_below(source.variables, count, n) &&
                    std::is_sorted(source.variables, source.variables + count),
                "the bounded variables do not fit");
        return new Rows{source, nb::make_tuple(top_lines, variables),
                        top.count + (by_rows ? count : 0)};
    }

    static Rows *fetched(nb::callable fetch, int length) {
        Rows *rows = new Rows{{Source::FETCHED, length}, fetch};
        rows->source.context = rows;
        rows->source.fetch = [](const void *context, Index index, double *line) {
            const Rows &rows = *static_cast<const Rows *>(context);
            const int length = rows.source.length;
            nb::gil_scoped_acquire lock;
            const nb::object row = rows.owner(index);
            std::memcpy(line, elements<const double>(row, length, "a fetched line"),
                        length * sizeof(double));
        };
        return rows;
    }
};

// Reads the one vector of a record of sparse vectors, or with None an empty one.
Earlier read_earlier(nb::handle vectors, Index length, Index most) {
    if (vectors.is_none()) return {};
    Earlier earlier{length_of(FIELD(vectors, data))};
    READ_ARRAY(earlier.values, vectors, data, earlier.count);
    READ_ARRAY(earlier.lines, vectors, indices, earlier.count);
    const auto is_inside = [=](int line) { return line >= 0 && line < length; };
    require(earlier.count <= most &&
                std::all_of(earlier.lines, earlier.lines + earlier.count, is_inside),
            "the start does not fit");
    return earlier;
}

// Runs one round on a problem that has one member and one stop. y and x are written to the two rows
// of `lines` and of `values`. Returns the status, the pivots, the entries of y and of x, and
// whether any of those is the mark of a zero.
nb::tuple solve_lone(Workspace &workspace, nb::handle problem, nb::handle stops, nb::handle plan,
                     double least_pivot, nb::handle earlier_x, nb::handle earlier_y,
                     nb::handle lines, nb::handle values) {
    static constexpr Index FIRST = 0;
    Round round = workspace.fixed;
    const Index m = round.m, n = round.n, capacity = round.capacity = width_of(values);
    const nb::object setup = FIELD(problem, setup), costs = FIELD(setup, costs);
    round.batch = round.cost_count = round.stop_count = round.log_length = 1;
    round.bound_width = m, round.matrix = round.cost_row = &FIRST, round.pivot = &least_pivot;
    round.stops = elements<const double>(stops, 1, "stops");
    READ_ARRAY(round.lower, problem, lower, m), READ_ARRAY(round.upper, problem, upper, m);
#define READ(record, name, count) READ_ARRAY(round.name, record, name, count)
    READ(setup, row_weights, m), READ(setup, row_scale, m), READ(setup, column_scale, n);
    READ(costs, dual_lower, n), READ(costs, dual_upper, n), READ(costs, cost_scale, n);
    READ(costs, cost_unit, 1);
#undef READ
    round.log_rows = elements<int>(lines, 2 * capacity, "lines");
    round.log_y = elements<double>(values, 2 * capacity, "values");
    round.log_columns = round.log_rows + capacity, round.log_x = round.log_y + capacity;
    read_plan(round, plan);
    workspace.start_rules = read_start_rules(FIELD(plan, start_rules));
    const Earlier x = read_earlier(earlier_x, n, capacity - 2),
                  y = read_earlier(earlier_y, m, x.count);
    require(round.matrices == 1 && x.count == y.count, "the start does not fit");
    {
        nb::gil_scoped_release unlock;
        workspace.lone.open(round, x, y);
        workspace.lone.close(round, workspace.advance(round));
    }
    const Index duals = round.log_filled[1], primals = round.log_filled[2];
    const auto is_mark = [&](double value) { return std::fabs(value) <= round.zero_mark; };
    const bool has_marks = std::any_of(round.log_y, round.log_y + duals, is_mark) ||
                           std::any_of(round.log_x, round.log_x + primals, is_mark);
    return nb::make_tuple(*round.status, *round.pivots, duals, primals, has_marks);
}

// Says whether every line of each vector lies in its owner's matrix, which has so many.
bool keep_to_their_matrices(const SparseVectors &vectors, const Index *matrix, Index lines) {
    for (int vector = 0; vector < vectors.count && lines < vectors.length; ++vector) {
        for (Index i = vectors.starts[vector]; i < vectors.starts[vector + 1]; ++i) {
            if (vectors.lines[i] / lines != matrix[vectors.owner(vector)]) return false;
        }
    }
    return true;
}

// Runs the compiled acceptance on the records of houdini_accel/_certificate/acceptance.py.
void accept(nb::tuple lines, nb::handle problem, nb::handle points, nb::tuple x, nb::tuple y,
            nb::object is_stop, nb::tuple box, nb::handle cost_scale, nb::handle findings,
            nb::tuple limits, int threads, const std::string &instruction_set) {
    const Rows &rows = nb::cast<const Rows &>(lines[0]),
               &columns = nb::cast<const Rows &>(lines[1]);
    require(is_held(rows.source), "the matrix is not dense or sparse");
    const nb::object setup = FIELD(problem, setup), costs = FIELD(setup, costs),
                     owner = FIELD(points, owner);
    const Index m = rows.count, n = columns.count, matrices = rows.matrices;
    const Index count = length_of(owner), batch = length_of(FIELD(problem, matrix_index)),
                cost_count = length_of(FIELD(costs, cost_unit));
    Claims claims{rows.source, columns.source, read_vectors(x, owner, matrices * n),
                  read_vectors(y, owner, matrices * m)};
    claims.is_stop = is_stop.is_none() ? nullptr : elements<const bool>(is_stop, count, "is_stop");
    claims.bounds = read_bounds(box, m, claims.x);
    claims.costs.unit = elements<const double>(cost_scale, n, "cost_scale");
    READ_ARRAY(claims.delta, points, delta, count);
    READ_ARRAY(claims.costs.lower, costs, dual_lower, cost_count * n);
    READ_ARRAY(claims.costs.upper, costs, dual_upper, cost_count * n);
    READ_ARRAY(claims.cost_unit, costs, cost_unit, cost_count);
    READ_ARRAY(claims.matrix, problem, matrix_index, batch);
    READ_ARRAY(claims.cost_row, problem, cost_row, batch);
    READ_ARRAY(claims.row_weights, setup, row_weights, matrices * m);
    READ_ARRAY(claims.row_scale, setup, row_scale, matrices * m);
    require(are_below(claims.x.owners, count, batch) && are_below(claims.matrix, batch, matrices) &&
                are_below(claims.cost_row, batch, cost_count) &&
                keep_to_their_matrices(claims.x, claims.matrix, n) &&
                keep_to_their_matrices(claims.y, claims.matrix, m),
            "the points do not fit the problem");
    Verdicts verdicts;
    READ_ARRAY(verdicts.errors, findings, errors, 3 * count);
    READ_ARRAY(verdicts.objectives, findings, objectives, count);
    READ_ARRAY(verdicts.accepted, findings, passes, count);
    const auto limit = [&](int place) { return nb::cast<double>(limits[place]); };
    const Rules rules{limit(0), limit(1), limit(2), limit(3), limit(4), limit(5)};

    nb::gil_scoped_release unlock;
    Acceptance(build_named(instruction_set), claims, rules, threads).run(verdicts, [] {
        nb::gil_scoped_acquire lock;
        if (PyErr_CheckSignals() != 0) throw nb::python_error();
    });
}

}  // namespace
}  // namespace houdini

NB_MODULE(_kernel, module) {
    using namespace houdini;

    module.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const auto &[name, build] : usable_builds()) names.push_back(name);
        return names;
    });

    module.def("largest", [](const Rows &rows, nb::handle factor, nb::handle out, int threads) {
        const Index count = rows.count, length = rows.source.length;
        const double *factors = elements<const double>(factor, rows.matrices * count, "factor");
        double *peaks = elements<double>(out, rows.matrices * length, "out");
        nb::gil_scoped_release unlock;
        const Build &build = *usable_builds().front().second;
        ThreadPool pool(threads, ThreadPool::BRIEF);
        for (Index matrix = 0; matrix < rows.matrices; ++matrix) {
            build.largest(matrix_of(rows.source, matrix), count, factors + matrix * count,
                          peaks + matrix * length, pool);
        }
    });

    module.def("is_symmetric", [](const Rows &rows, nb::handle limits) {
        require(rows.source.kind == Source::STRIDED && rows.count == rows.source.length,
                "the matrix is not square");
        const std::vector<double> ones(rows.source.length, 1);
        const double *limit = elements<const double>(limits, rows.matrices, "limits");
        nb::gil_scoped_release unlock;
        const Build &build = *usable_builds().front().second;
        for (Index matrix = 0; matrix < rows.matrices; ++matrix) {
            const Source source = matrix_of(rows.source, matrix);
            if (!build.is_symmetric(source, ones.data(), ones.data(), limit[matrix])) return false;
        }
        return true;
    });

    module.def("symmetrise", [](const nb::tuple &stored, Index size, nb::handle values,
                                nb::handle columns, nb::handle starts) {
        const SparseVectors raw = read_vectors(stored, nb::none(), size);
        require(size > 0 && raw.count % size == 0, "the matrices are not square");
        const Index room = length_of(stored[0]);
        const SymmetricRows result{elements<double>(values, room, "values"),
                                   elements<int>(columns, room, "columns"),
                                   elements<Index>(starts, raw.count + 1, "starts")};
        nb::gil_scoped_release unlock;
        symmetrise(raw, result);
    });

    module.def("accept", &houdini::accept, "lines"_a, "problem"_a, "points"_a, "x"_a, "y"_a,
               "is_stop"_a.none(), "box"_a, "cost_scale"_a, "findings"_a, "rules"_a, "threads"_a,
               "instruction_set"_a);

    module.def(
        "worst_excess",
        [](const Rows &rows, nb::tuple stored, nb::object owners, nb::tuple box, nb::object out,
           int threads, const std::string &instruction_set) {
            require(is_held(rows.source), "the matrix is not dense or sparse");
            const SparseVectors vectors = read_vectors(stored, owners, rows.matrices * rows.count);
            Audit audit{rows.source, read_bounds(box, rows.source.length, vectors)};
            audit.worst = elements<double>(out, vectors.count, "out");
            nb::gil_scoped_release unlock;
            run_audit(build_named(instruction_set), audit, vectors, threads);
        },
        "matrix"_a, "vectors"_a, "owners"_a.none(), "box"_a, "out"_a, "threads"_a,
        "instruction_set"_a);

    // The matrix is (features, norms, ridge, used lines). `worst` rises to what this strip shows.
    module.def(
        "audit_strip",
        [](nb::tuple matrix, nb::handle strip, int left, nb::tuple stored, nb::object owners,
           nb::handle images, nb::tuple box, nb::handle worst, int threads,
           const std::string &instruction_set) {
            const FloatBlock block = read_block(strip, 0, left);
            const SparseVectors vectors = read_vectors(stored, owners, block.height);
            const Index length = length_of(matrix[0]), samples = length_of(matrix[0][nb::int_(0)]);
            const GramAudit audit{block,
                                  read_bounds(box, length, vectors),
                                  int(length),
                                  int(samples),
                                  nb::cast<double>(matrix[2]),
                                  elements<const double>(matrix[0], length * samples, "features"),
                                  elements<const double>(matrix[1], length, "norms"),
                                  elements<const Index>(matrix[3], block.height, "used"),
                                  vectors.starts,
                                  vectors.owners,
                                  vectors.lines,
                                  vectors.values,
                                  elements<const double>(images, vectors.count * samples, "images"),
                                  elements<double>(worst, vectors.count, "worst")};
            require(left >= 0 && left + block.width <= length && block.width <= GRAM_STRIP &&
                        are_below(audit.used, block.height, length),
                    "the strip does not fit");
            nb::gil_scoped_release unlock;
            run_gram_audit(build_named(instruction_set), audit, vectors.count, threads);
        },
        "matrix"_a, "strip"_a, "left"_a, "vectors"_a, "owners"_a.none(), "images"_a, "box"_a,
        "worst"_a, "threads"_a, "instruction_set"_a);

    module.def("complete", [](nb::handle covariance, nb::handle starts, nb::handle neighbours,
                              nb::handle completed, nb::handle coefficients, double least_pivot,
                              double relaxation, const std::string &instruction_set) {
        const Index size = length_of(covariance), stored = length_of(neighbours);
        Completion graph{size,
                         elements<const double>(covariance, size * size, "covariance"),
                         elements<const Index>(starts, size + 1, "starts"),
                         elements<const Index>(neighbours, stored, "neighbours"),
                         elements<double>(completed, size * size, "completed"),
                         elements<double>(coefficients, stored, "coefficients"),
                         least_pivot,
                         relaxation};
        require(is_pattern(graph.starts, size, graph.neighbours, stored, size),
                "the graph does not fit");
        Index most = 0;
        for (Index j = 0; j < size; ++j)
            most = std::max(most, graph.starts[j + 1] - graph.starts[j]);
        Buffer<double> column, factor;
        graph.column = column.any(size), graph.factor = factor.any((most + 8) * (most + 8));
        nb::gil_scoped_release unlock;
        return build_named(instruction_set).complete(graph);
    });

    nb::class_<Rows>(module, "Rows")
        .def_static("strided", &Rows::strided)
        .def_static("gram", &Rows::gram)
        .def_static("sparse_gram", &Rows::sparse_gram)
        .def_static("compressed", &Rows::compressed)
        .def_static("boxed", &Rows::boxed)
        .def_static("fetched", &Rows::fetched);

    nb::class_<Workspace>(module, "Workspace")
        .def(
            "__init__",
            [](Workspace *self, const Rows &rows, const Rows &columns, nb::handle row_scale,
               nb::handle column_scale, const nb::dict &tolerances, int threads,
               const std::string &instruction_set, Index working_length) {
                Round fixed = read_tolerances(tolerances);
                fixed.m = columns.source.length, fixed.n = rows.source.length;
                fixed.matrices = rows.matrices;
                fixed.row_scale =
                    elements<const double>(row_scale, fixed.matrices * fixed.m, "row_scale");
                fixed.column_scale =
                    elements<const double>(column_scale, fixed.matrices * fixed.n, "column_scale");
                new (self) Workspace(build_named(instruction_set), rows.source, columns.source,
                                     fixed, &rows == &columns, threads, working_length);
            },
            "rows"_a, "columns"_a, "row_scale"_a, "column_scale"_a, "tolerances"_a, "threads"_a,
            "instruction_set"_a, "working_length"_a, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
        .def("tally",
             [](const Workspace &self) {
                 const Tally tally = self.tally();
                 return nb::make_tuple(tally.steps, tally.rollbacks, tally.retreats);
             })
        .def("copy_size", &Workspace::copy_size)
        .def(
            "share_copy",
            [](Workspace &self, nb::object memory) {
                int *words = elements<int>(memory, self.copy_size(), "memory");
                nb::gil_scoped_release unlock;
                self.share_copy(words);
            },
            nb::keep_alive<1, 2>())
        .def(
            "share_gram",
            [](Workspace &self, nb::object memory, nb::object features) {
                self.share_gram(elements<int>(memory, self.copy_size(), "memory"),
                                elements<const double>(features, self.factor_size(), "features"));
            },
            nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
        .def("copy_block", [](Workspace &self, nb::handle block, int top,
                              int left) { self.copy_block(read_block(block, top, left)); })
        .def("solve_lone", &solve_lone, "problem"_a, "stops"_a, "plan"_a, "least_pivot"_a,
             "earlier_x"_a.none(), "earlier_y"_a.none(), "lines"_a, "values"_a)
        .def("queue_lines", &Workspace::queue_lines)
        .def("write_log",
             [](const Workspace &self, nb::handle delta, nb::handle sizes, nb::handle rows,
                nb::handle columns, nb::handle y, nb::handle x) {
                 const Index points = self.log.total(0), duals = self.log.total(1),
                             primals = self.log.total(2);
                 self.log.write(elements<double>(delta, points, "delta"),
                                elements<Index>(sizes, 2 * points, "sizes"),
                                elements<int>(rows, duals, "rows"),
                                elements<int>(columns, primals, "columns"),
                                elements<double>(y, duals, "y"), elements<double>(x, primals, "x"));
             })
        .def("advance", [](Workspace &self, nb::handle terms, nb::handle state, nb::handle log,
                           nb::handle plan, Index log_length) {
            Round round = self.fixed;
            round.log_length = log_length;
            read_state(round, state), read_terms(round, terms), read_log(round, log);
            read_plan(round, plan);
            self.start_rules = read_start_rules(FIELD(plan, start_rules));
            nb::gil_scoped_release unlock;
            self.advance(round);
        });
}
