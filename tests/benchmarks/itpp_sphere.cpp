// IT++'s sphere decoder on the real form of 16-QAM. Arrays are row-major, as NumPy's.
#include <itpp/itcomm.h>

using Complex = std::complex<float>;

extern "C" void detect(const Complex *channels, const Complex *received, Complex *out, int count, int vectors, int rx,
                       int tx, double noise_var) {
  // Its levels have unit energy, and ours a half.
  const double scale = std::sqrt(2.0), radius = std::sqrt(1.2 * 2 * tx * noise_var);
  itpp::ND_UPAM modulator(2 * tx, 4);
  itpp::mat H(2 * rx, 2 * tx);
  itpp::vec y(2 * rx);
  itpp::QLLRvec bits;
  for (long c = 0; c < count; c++) {
    for (int i = 0; i < rx; i++)
      for (int j = 0; j < tx; j++) {
        Complex h = channels[(c * rx + i) * tx + j];
        H(i, j) = H(rx + i, tx + j) = h.real(), H(rx + i, j) = h.imag(), H(i, tx + j) = -h.imag();
      }
    for (long v = c * vectors; v < (c + 1) * vectors; v++) {
      for (int i = 0; i < rx; i++)
        y(i) = scale * received[v * rx + i].real(), y(rx + i) = scale * received[v * rx + i].imag();
      modulator.sphere_decoding(y, H, radius, 100, 1.1, bits);
      itpp::vec x = modulator.modulate_bits(bits < 0) / scale;
      for (int j = 0; j < tx; j++) out[v * tx + j] = Complex(x(j), x(tx + j));
    }
  }
}
