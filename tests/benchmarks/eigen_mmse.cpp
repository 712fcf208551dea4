// Biased linear MMSE as one would write it in Eigen, with no slicing. Arrays are row-major, as NumPy's.
#include <Eigen/Dense>

using Complex = std::complex<float>;
using Rows = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

extern "C" void detect(const Complex *channels, const Complex *received, Complex *out, int count, int vectors, int rx,
                       int tx, double noise_var) {
  Eigen::MatrixXcf gram(tx, tx);
  Eigen::LLT<Eigen::MatrixXcf> factor(tx);
  for (long c = 0; c < count; c++) {
    Eigen::Map<const Rows> H(channels + c * rx * tx, rx, tx);
    Eigen::Map<const Eigen::MatrixXcf> y(received + c * vectors * rx, rx, vectors);
    Eigen::Map<Eigen::MatrixXcf> x(out + c * vectors * tx, tx, vectors);
    gram = Eigen::MatrixXcf::Identity(tx, tx) * float(noise_var);
    gram.selfadjointView<Eigen::Lower>().rankUpdate(H.adjoint());
    factor.compute(gram);
    if (vectors == 1)
      x.col(0) = factor.solve(H.adjoint() * y.col(0));
    else
      x = factor.solve(H.adjoint() * y);
  }
}
