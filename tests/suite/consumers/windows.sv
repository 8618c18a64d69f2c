// Prints the groups that each exported detector finds in each window of code.hex.
`define PROBE(name, detector, word_top, rule_top, length_top, packed_top) \
  if (1) begin : name \
    logic [3:0][word_top:0] instruction; \
    logic [3:0] start, absorbed; \
    logic [3:0][rule_top:0] rule; \
    logic [3:0][length_top:0] length; \
    logic [3:0][packed_top:0] encoding; \
    always_comb for (int lane = 0; lane < 4; lane++) instruction[lane] = lanes[lane][word_top:0]; \
    detector #(.WIDTH(4)) under_test (.*); \
    always @(negedge clock) begin \
      automatic int after = 0; \
      for (int lane = 0; lane < 4; lane++) begin \
        if (absorbed[lane] != (lane < after)) $fatal(1, "absorbed is wrong"); \
        if (start[lane]) begin \
          $display("%s %0d %0d %0d %0d %0h", `"name`", at, lane, rule[lane], length[lane], encoding[lane]); \
          after = lane + int'(length[lane]); \
        end \
      end \
    end \
  end

module bench;
  logic [63:0] code[COUNT];
  logic [3:0][63:0] lanes;
  logic [3:0] valid = '0;
  logic clock = 0;
  int at = -1;

  PROBES

  always @(posedge clock) begin
    at <= at + 1;
    for (int lane = 0; lane < 4; lane++) begin
      valid[lane] <= at + 1 + lane < COUNT;
      lanes[lane] <= code[(at+1+lane)%COUNT];
    end
  end

  initial begin
    $readmemh("code.hex", code);
    repeat (2 * COUNT) #1 clock = !clock;
    #1 $finish;
  end
endmodule
