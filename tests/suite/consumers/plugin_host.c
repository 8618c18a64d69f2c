// Stands in for a QEMU with version API of the plugin interface, and executes one block five times.
#include <assert.h>
#include <dlfcn.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static uint32_t code[] = {0x12345537, 0x67850513, 0x00008067};  // lui, addi, ret
static void (*translated)(uint64_t, void *), (*exiting)(uint64_t, void *), (*executed)(unsigned, void *);
static void *block_data;

void qemu_plugin_scoreboard_new(void) {}
void qemu_plugin_register_vcpu_syscall_cb(void) {}
void qemu_plugin_register_vcpu_syscall_ret_cb(void) {}
void qemu_plugin_register_vcpu_mem_cb(void) {}
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void *call) { translated = call; }
void qemu_plugin_register_atexit_cb(uint64_t id, void *call) { exiting = call; }
void qemu_plugin_register_vcpu_tb_exec_cb(void *block, void *call, int flags, void *data) {
  executed = call;
  block_data = data;
}
uint64_t qemu_plugin_tb_vaddr(void *block) { return 0x1000; }
size_t qemu_plugin_tb_n_insns(void *block) { return 3; }
void *qemu_plugin_tb_get_insn(void *block, size_t at) { return &code[at]; }
size_t qemu_plugin_insn_size(void *instruction) { return 4; }
#if API < 3
const void *qemu_plugin_insn_data(void *instruction) { return instruction; }
#else
size_t qemu_plugin_insn_data(void *instruction, void *into, size_t room) {
  memcpy(into, instruction, room);
  return room;
}
#endif

int main(int argc, char **argv) {
  while (strcmp(*argv++, "-plugin")) {}
  void *plugin = dlopen(strtok(*argv, ",") + strlen("file="), RTLD_NOW);
  char *arguments[2];
  for (int at = 0; at < 2; at++) arguments[at] = strtok(NULL, ",");
  assert(plugin && *(int *)dlsym(plugin, "qemu_plugin_version") == 2);
  struct { const char *target; int oldest, current; bool is_system; } info = {"riscv64", 2, API, false};
  int (*install)(uint64_t, void *, int, char **) = dlsym(plugin, "qemu_plugin_install");
  if (install(1, &info, 2, arguments)) return 1;
  translated(1, code);
  for (int round = 0; round < 5; round++) executed(0, block_data);
  exiting(1, NULL);
}
