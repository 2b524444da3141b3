#include "math/quiet_gsl.hpp"

#include <gsl/gsl_errno.h>

#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <mutex>
#include <utility>

namespace epijump {
namespace {

struct Shared {
  std::mutex mutex;
  std::size_t users = 0;
  std::atomic<gsl_error_handler_t*> displaced{nullptr};
};

Shared& shared() {
  static Shared instance;
  return instance;
}

bool& quiet() {
  thread_local bool instance = false;
  return instance;
}

void dispatch(const char* reason, const char* file, int line, int code) {
  if (quiet()) return;
  gsl_error_handler_t* const handler = shared().displaced;
  if (handler == nullptr) {  // what GSL does without one
    gsl_stream_printf("ERROR", file, line, reason);
    std::abort();
  }
  handler(reason, file, line, code);
}

/// The mutex must be held.
void install() {
  gsl_error_handler_t* const found = gsl_set_error_handler(dispatch);
  if (found != dispatch) shared().displaced = found;
}

}  // namespace

QuietGsl::QuietGsl() : was_quiet_(std::exchange(quiet(), true)) {
  const std::scoped_lock lock(shared().mutex);
  ++shared().users;
  install();
}

QuietGsl::~QuietGsl() {
  quiet() = was_quiet_;
  const std::scoped_lock lock(shared().mutex);
  if (--shared().users > 0) return;
  gsl_error_handler_t* const found = gsl_set_error_handler(shared().displaced);
  if (found != dispatch) gsl_set_error_handler(found);  // it was set in the meantime
}

QuietGsl::Pause::Pause() : was_quiet_(std::exchange(quiet(), false)) {}

QuietGsl::Pause::~Pause() {
  quiet() = was_quiet_;
  const std::scoped_lock lock(shared().mutex);
  if (shared().users > 0) install();
}

}  // namespace epijump
