// The extension module houdini_accel._kernel. It checks the type and size of every array it gets.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cstring>

#include "auditor.hpp"
#include "instruction_sets.hpp"
#include "workspace.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace houdini {
namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using Dense = nb::ndarray<const double, nb::ndim<2>, nb::device::cpu>;

template <class T>
T *elements(nb::handle object, Index count, const char *name) {
    Array<T> array;
    if (!nb::try_cast(object, array, /*convert=*/false) || Index(array.size()) != count) {
        throw std::invalid_argument(std::string(name) + " has the wrong type, layout or size");
    }
    return array.data();
}

Round read_round(const nb::dict &fields) {
    Round round;
    const auto array = [&](auto *&field, const char *name, Index count) {
        field = elements<std::remove_reference_t<decltype(*field)>>(fields[name], count, name);
    };
#define SCALAR(name) round.name = nb::cast<decltype(round.name)>(fields[#name])
#define ARRAY(name, count) array(round.name, #name, count)
    SCALAR(batch), SCALAR(m), SCALAR(n), SCALAR(capacity), SCALAR(stop_count), SCALAR(log_length);
    SCALAR(steps), SCALAR(trace), SCALAR(max_pivots), SCALAR(patience), SCALAR(period);
    SCALAR(tie), SCALAR(fall), SCALAR(leap), SCALAR(margin), SCALAR(refine), SCALAR(drift);
    const Index batch = round.batch, m = round.m, n = round.n, capacity = round.capacity;
    const Index slots = batch * capacity, entries = batch * round.log_length;
    ARRAY(lower, batch * m), ARRAY(upper, batch * m), ARRAY(row_weights, m), ARRAY(row_scale, m);
    ARRAY(dual_lower, n), ARRAY(dual_upper, n), ARRAY(cost_scale, n), ARRAY(column_scale, n);
    ARRAY(cost_unit, 1), ARRAY(pivot, 1), ARRAY(level, batch), ARRAY(near, batch),
        ARRAY(stops, round.stop_count);
    ARRAY(delta, batch), ARRAY(status, batch), ARRAY(reached, batch), ARRAY(pivots, batch);
    ARRAY(stalls, batch), ARRAY(rows, slots), ARRAY(columns, slots), ARRAY(row_signs, slots);
    ARRAY(column_signs, slots), ARRAY(y, slots), ARRAY(x, slots), ARRAY(ray, slots);
    ARRAY(basis, slots * capacity), ARRAY(inverse, slots * capacity);
    ARRAY(log_filled, 3 * batch), ARRAY(log_delta, entries), ARRAY(log_sizes, 2 * entries);
    ARRAY(log_rows, entries * capacity), ARRAY(log_columns, entries * capacity);
    ARRAY(log_y, entries * capacity), ARRAY(log_x, entries * capacity);
#undef SCALAR
#undef ARRAY
    return round;
}

const Engine &engine_named(const std::string &instruction_set) {
    for (const auto &[name, engine] : usable_engines()) {
        if (name == instruction_set) return *engine;
    }
    throw std::invalid_argument("this processor cannot run " + instruction_set);
}

// The rows of a matrix. It keeps alive the Python objects that it reads.
struct Rows {
    Source source{};
    nb::object owner;

    static Rows *strided(nb::object object) {
        const Dense matrix = nb::cast<Dense>(object, /*convert=*/false);
        Rows *rows = new Rows{{Source::STRIDED, int(matrix.shape(1)), matrix.data()}, object};
        rows->source.line_stride = matrix.stride(0);
        rows->source.position_stride = matrix.stride(1);
        return rows;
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
        return new Rows{source, nb::make_tuple(values, positions, starts)};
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

}  // namespace
}  // namespace houdini

NB_MODULE(_kernel, module) {
    using namespace houdini;

    module.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const auto &[name, engine] : usable_engines()) names.push_back(name);
        return names;
    });

    module.def("largest",
               [](const Rows &rows, Array<const double> factor, nb::object out, int threads) {
                   double *values = elements<double>(out, rows.source.length, "out");
                   nb::gil_scoped_release unlock;
                   Crew crew(threads, Crew::BRIEF);
                   usable_engines().front().second->largest(rows.source, factor.size(),
                                                            factor.data(), values, crew);
               });

    module.def("worst_excess", [](nb::object matrix, Array<const double> values,
                                  Array<const int> lines, Array<const Index> starts,
                                  Array<const double> lower, nb::object upper, nb::object unit,
                                  nb::object out, int threads, const std::string &instruction_set) {
        const std::unique_ptr<Rows> rows(Rows::strided(matrix));
        const Index count = Index(starts.size()) - 1, length = rows->source.length;
        const bool shared = Index(lower.size()) == length;
        const SparseVectors vectors{int(count), int(nb::len(matrix)), starts.data(), lines.data(),
                                    values.data()};
        if (!vectors.fit(std::min(values.size(), lines.size())) ||
            (!shared && Index(lower.size()) != count * length)) {
            throw std::invalid_argument("the vectors or their bounds do not fit the matrix");
        }
        Audit audit{rows->source};
        audit.lower = lower.data();
        audit.upper = elements<const double>(upper, lower.size(), "upper");
        audit.bound_stride = shared ? 0 : length;
        audit.unit = elements<const double>(unit, length, "unit");
        audit.worst = elements<double>(out, count, "out");
        nb::gil_scoped_release unlock;
        run_audit(engine_named(instruction_set), audit, vectors, threads);
    });

    nb::class_<Rows>(module, "Rows")
        .def_static("strided", &Rows::strided)
        .def_static("gram", &Rows::gram)
        .def_static("compressed", &Rows::compressed)
        .def_static("fetched", &Rows::fetched);

    nb::class_<Workspace>(module, "Workspace")
        .def(
            "__init__",
            [](Workspace *self, const Rows &rows, const Rows &columns, int threads,
               const std::string &instruction_set) {
                new (self) Workspace(engine_named(instruction_set), rows.source, columns.source,
                                     &rows == &columns, threads);
            },
            nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
        .def("advance", [](Workspace &self, const nb::dict &fields) {
            const Round round = read_round(fields);
            nb::gil_scoped_release unlock;
            self.advance(round);
        });
}
