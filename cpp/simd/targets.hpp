#pragma once

#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

// Include this file before any of Highway. Keep AVX-512, AVX2 and whatever the compiler may assume.
// Targets above AVX-512 have lower bits. Vectors of no fixed length (SVE, RVV) cannot be kept in
// arrays.
#define HWY_DISABLED_TARGETS                                                                 \
  ((HWY_AVX3 - 1) | HWY_SSE4 | HWY_SSSE3 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | \
   HWY_RVV)

/// Something that a file has compiled for each instruction set, in the selected one's version.
#define EPIJUMP_SELECTED(NAME)                                                 \
  ::epijump::selected_among(&HWY_STATIC_DISPATCH(NAME), HWY_CHOOSE_AVX2(NAME), \
                            HWY_CHOOSE_AVX3(NAME))

namespace epijump {

/// Those that this build and this processor both support, the fastest first.
std::vector<std::string> available_targets();
void select_target(const std::string& name);
std::string_view selected_target();

template <class Pointer>
Pointer selected_among(Pointer portable, std::type_identity_t<Pointer> avx2,
                       std::type_identity_t<Pointer> avx512) {
  const std::string_view target = selected_target();
  if (target == "avx512") return avx512;
  return target == "avx2" ? avx2 : portable;
}

}  // namespace epijump
