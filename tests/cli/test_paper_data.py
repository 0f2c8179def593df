"""Algorithm 3 on public data, against an independent NumPy implementation of the paper."""

from statistics import median

from harness import Case, fit, main

# R*, then the median R - R* of 9 seeds at 10, 30 and 100 epochs: inner product test, norm test.
REFERENCE = {
    "mushrooms": (0.0144858661, (1.3e-2, 4.6e-3, 7.2e-4), (3.6e-2, 1.8e-2, 5.2e-3)),
    "ijcnn1.trn.bz2": (0.1881201046, (4.9e-4, 8.3e-5, 1.0e-5), (1.5e-3, 8.3e-4, 2.8e-4)),
    "a9a": (0.3233795825, (5.3e-3, 3.8e-3, 2.5e-3), (1.3e-2, 9.0e-3, 5.9e-3)),
}


def gap(path, best, method, epochs):
    options = ("--method", method, "--no-intercept", "--max-epochs", epochs)
    return median(fit(path, *options, "--seed", seed)["objective"] - best for seed in range(9))


class PaperData(Case):
    def test_both_tests_match_the_reference_and_the_inner_product_test_leads(self):
        for name, (best, inner_expected, norm_expected) in REFERENCE.items():
            path = self.plain(name)
            for k, epochs in enumerate((10, 30, 100)):
                inner, norm = (
                    gap(path, best, method, epochs) for method in ("inner-product", "norm")
                )
                print(f"{name} {epochs}: inner product {inner:.1e}, norm {norm:.1e}")
                with self.subTest(name=name, epochs=epochs):
                    self.assertLessEqual(inner, 2 * inner_expected[k])
                    self.assertLessEqual(norm, 2 * norm_expected[k])
                    self.assertTrue(0 < inner < norm)


main(needs_data=True)
