// A decode stage that fuses. It reads `PC ENCODING` lines, as `rvfuse disasm --format raw` writes them.
//
//   decode_stage RULES WIDTH [REPEATS] < trace.txt
//
// With REPEATS it prints no operations, and times that many passes instead.
#include <rvfuse.h>

#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <vector>

static int fail() {
  std::fprintf(stderr, "%s\n", rvfuse_error());
  return 1;
}

static bool follows(const rvfuse_instruction &before, const rvfuse_instruction &after) {
  return after.pc == before.pc + ((before.encoding & 3) == 3 ? 4 : 2);
}

int main(int argc, char **argv) {
  const size_t width = argc > 2 ? std::strtoul(argv[2], nullptr, 10) : 0;
  const long repeats = argc > 3 ? std::atol(argv[3]) : 0;
  if (width == 0) {
    std::fprintf(stderr, "usage: decode_stage RULES WIDTH [REPEATS] < trace.txt\n");
    return 2;
  }
  std::unique_ptr<rvfuse_rules, decltype(&rvfuse_rules_free)> rules(
      rvfuse_rules_from_file(argv[1], nullptr), rvfuse_rules_free);
  if (!rules) return fail();
  std::unique_ptr<rvfuse_matcher, decltype(&rvfuse_matcher_free)> matcher(
      rvfuse_matcher_new(rules.get()), rvfuse_matcher_free);

  // Fetch: a decode group ends when it is full, or at a redirect.
  std::vector<rvfuse_instruction> trace;
  std::vector<size_t> sizes;
  for (rvfuse_instruction next{}; std::scanf("%" SCNx64 " %" SCNx64, &next.pc, &next.encoding) == 2;) {
    if (trace.empty() || sizes.back() == width || !follows(trace.back(), next)) sizes.push_back(0);
    trace.push_back(next);
    sizes.back()++;
  }

  const auto start = std::chrono::steady_clock::now();
  for (long pass = 0; pass == 0 || pass < repeats; pass++) {
    const rvfuse_instruction *fetched = trace.data();
    for (size_t size : sizes) {
      const rvfuse_group *groups;
      const int found = rvfuse_match_group(matcher.get(), fetched, size, &groups);
      if (found < 0) return fail();
      for (const rvfuse_group *group = groups; repeats == 0 && group < groups + found; group++)
        std::printf("%" PRIx64 " %s (%s) reads %#x, writes %#x\n", group->pc, group->mnemonic,
                    group->timing_class, group->sources.x, group->results.x);
      fetched += size;
    }
  }
  const std::chrono::duration<double, std::micro> time = std::chrono::steady_clock::now() - start;

  rvfuse_counters counters;
  rvfuse_read_counters(matcher.get(), &counters);
  if (repeats != 0) std::printf("%.0f M instructions/s\n", counters.instructions / time.count());
  std::printf("%" PRIu64 " instructions became %" PRIu64 " operations\n", counters.instructions,
              counters.instructions - counters.eliminated);
}
