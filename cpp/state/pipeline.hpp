#pragma once

#include <vector>

#include "state/windows.hpp"

namespace epijump {

/// A replicate's firings whose reports may be still to come, for each observation with a delay.
class Pipeline final : public Section {
 public:
  /// Without `windows` the run makes no reports, and nothing is saved, even if it was loaded.
  Pipeline(const Net& net, const Windows* windows);
  Pipeline(const Pipeline&) = delete;
  Pipeline(Pipeline&&) = delete;
  Pipeline& operator=(const Pipeline&) = delete;
  Pipeline& operator=(Pipeline&&) = delete;
  ~Pipeline() override;

  /// Takes in the stretch that `recent` has just noted, which ends at `time`.
  void note(const RecentFirings& recent, double time);
  /// Gives the slots that the reports of the row at `time` read their expected firings.
  void show(State& state, double time);

  void clear() override;
  [[nodiscard]] bool empty() const override;
  void save(Writer& writer) const override;
  void load(Reader& reader, const PatchBlock& wanted) override;

 private:
  class Bins;

  const Windows* windows_;
  std::vector<Bins> reports_;
};

}  // namespace epijump
