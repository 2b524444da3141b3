#pragma once

namespace epijump {

/// While one lives, GSL's errors on its thread are only returned. By default they abort.
///
/// GSL has one error handler for the whole process, which may be another library's. That one is
/// still called for errors on other threads, and is back in its place when the last of these ends.
class QuietGsl {
 public:
  QuietGsl();
  QuietGsl(const QuietGsl&) = delete;
  QuietGsl(QuietGsl&&) = delete;
  QuietGsl& operator=(const QuietGsl&) = delete;
  QuietGsl& operator=(QuietGsl&&) = delete;
  ~QuietGsl();

  /// Calls code that is not ours. It gets its own errors, and may set a handler for them.
  template <class Call>
  static void outside(Call call) {
    const Pause pause;
    call();
  }

 private:
  class Pause {
   public:
    Pause();
    Pause(const Pause&) = delete;
    Pause(Pause&&) = delete;
    Pause& operator=(const Pause&) = delete;
    Pause& operator=(Pause&&) = delete;
    ~Pause();

   private:
    bool was_quiet_;
  };

  bool was_quiet_;
};

}  // namespace epijump
