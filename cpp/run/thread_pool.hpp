#pragma once

#include <functional>

namespace epijump {

/// Starts a task at once, on a thread that an earlier task has left idle or else on a new one.
/// False if the system has no more threads. The task must not throw, and must itself say when it is
/// done.
///
/// A fit makes thousands of short calls, and waking a thread costs far less than starting one. A
/// thread ends after a second without work. A forked process starts with none.
bool start_on_spare_thread(std::function<void()> task);

}  // namespace epijump
