// Runs the predicates that TableGen generated on each pair of instructions on its input. The types
// stand in for LLVM's, after register allocation.
#include <algorithm>
#include <cstdint>
#include <iostream>
#include <map>
#include <sstream>
#include <vector>

namespace llvm {
#define X(name) name,
namespace RISCV {
enum { NAMES };
}
#undef X

struct Register {
  int64_t number;
  bool isVirtual() const { return false; }
  int64_t id() const { return -1; }
};
struct MachineOperand {
  char kind;
  int64_t value;
  bool isReg() const { return kind == 'r'; }
  bool isImm() const { return kind == 'i'; }
  Register getReg() const { return {value}; }
  int64_t getImm() const { return value; }
};
struct Registers {
  int64_t getEncodingValue(Register reg) const { return reg.number; }
  bool hasOneNonDBGUse(Register) const { return false; }
} registers;
struct MachineFunction {
  Registers &getRegInfo() const { return registers; }
} function;
struct MachineInstr {
  unsigned opcode;
  std::vector<MachineOperand> operands;
  unsigned getOpcode() const { return opcode; }
  const MachineOperand &getOperand(unsigned at) const { return operands.at(at); }
  const MachineFunction *getMF() const { return &function; }
};
struct TargetInstrInfo {};
struct TargetSubtargetInfo {
  const Registers *getRegisterInfo() const { return &registers; }
};
template <class T> bool is_contained(std::initializer_list<T> set, T value) {
  return std::find(set.begin(), set.end(), value) != set.end();
}
template <int BITS> int64_t SignExtend64(uint64_t value) { return int64_t(value << (64 - BITS)) >> (64 - BITS); }
}  // namespace llvm

#define STATISTIC(name, description) static int name
#define GET_RISCV_MACRO_FUSION_PRED_IMPL
#include "fusion.inc"

int main() {
  using namespace llvm;
#define X(name) {#name, RISCV::name},
  const std::map<std::string, unsigned> opcodes = {NAMES};
  std::vector<MachineInstr> code;
  for (std::string line, name; std::getline(std::cin, line);) {
    std::istringstream words(line);
    words >> name;
    code.push_back({opcodes.at(name), {}});
    for (MachineOperand operand; words >> operand.kind >> operand.value;) code.back().operands.push_back(operand);
  }
#define TRY(name)                                    \
  for (size_t at = 0; at + 1 < code.size(); at++) \
    if (is##name({}, {}, &code[at], code[at + 1])) std::cout << #name " " << at << "\n";
  CALLS
}
