source_filename = "sample.c"
target datalayout = "e-m:e-p:64:64-i64:64-i128:128-n32:64-S128"
target triple = "riscv64"
%struct.point = type { i64, i64 }
@keys = internal global [200 x i32] zeroinitializer, align 4
@points = internal global [200 x %struct.point] zeroinitializer, align 8
@bins = internal global [16 x i64] zeroinitializer, align 8
@.str = private unnamed_addr constant [6 x i8] c"done\0A\00", align 1
define dso_local noundef signext i32 @next_random(i32 noundef signext %0) local_unnamed_addr #0 {
  %2 = mul i32 %0, 1664525
  %3 = add i32 %2, 1013904223
  ret i32 %3
}
define dso_local void @fill(i32 noundef signext %0) local_unnamed_addr #1 {
  br label %3
2:                                                ; preds = %3
  ret void
3:                                                ; preds = %1, %3
  %4 = phi i64 [ 0, %1 ], [ %15, %3 ]
  %5 = phi i32 [ %0, %1 ], [ %6, %3 ]
  %6 = tail call signext i32 @next_random(i32 noundef signext %5) #5
  %7 = lshr i32 %6, 8
  %8 = getelementptr inbounds nuw i32, ptr @keys, i64 %4
  store i32 %7, ptr %8, align 4
  %9 = getelementptr inbounds nuw %struct.point, ptr @points, i64 %4
  %10 = urem i32 %6, 97
  %11 = zext nneg i32 %10 to i64
  %12 = urem i32 %6, 89
  %13 = zext nneg i32 %12 to i64
  store i64 %11, ptr %9, align 8
  %14 = getelementptr inbounds nuw i8, ptr %9, i64 8
  store i64 %13, ptr %14, align 8
  %15 = add nuw nsw i64 %4, 1
  %16 = icmp eq i64 %15, 200
  br i1 %16, label %2, label %3
}
define dso_local void @histogram(ptr noundef readonly captures(none) %0, i32 noundef signext %1, ptr noundef captures(none) %2) local_unnamed_addr #2 {
  %4 = icmp eq i32 %1, 0
  br i1 %4, label %7, label %5
5:                                                ; preds = %3
  %6 = zext i32 %1 to i64
  br label %8
7:                                                ; preds = %8, %3
  ret void
8:                                                ; preds = %5, %8
  %9 = phi i64 [ 0, %5 ], [ %17, %8 ]
  %10 = getelementptr inbounds nuw i32, ptr %0, i64 %9
  %11 = load i32, ptr %10, align 4
  %12 = and i32 %11, 15
  %13 = zext nneg i32 %12 to i64
  %14 = getelementptr inbounds nuw i64, ptr %2, i64 %13
  %15 = load i64, ptr %14, align 8
  %16 = add nsw i64 %15, 1
  store i64 %16, ptr %14, align 8
  %17 = add nuw nsw i64 %9, 1
  %18 = icmp eq i64 %17, %6
  br i1 %18, label %7, label %8
}
define dso_local i64 @lookup(ptr noundef readonly captures(none) %0, i32 noundef signext %1) local_unnamed_addr #3 {
  %3 = zext i32 %1 to i64
  %4 = getelementptr inbounds nuw i64, ptr %0, i64 %3
  %5 = load i64, ptr %4, align 8
  ret i64 %5
}
define dso_local i64 @area(ptr noundef readonly captures(none) %0) local_unnamed_addr #3 {
  %2 = load i64, ptr %0, align 8
  %3 = getelementptr inbounds nuw i8, ptr %0, i64 8
  %4 = load i64, ptr %3, align 8
  %5 = mul nsw i64 %4, %2
  ret i64 %5
}
define dso_local void @insertion_sort(ptr noundef captures(none) %0, i32 noundef signext %1) local_unnamed_addr #2 {
  %3 = icmp sgt i32 %1, 1
  br i1 %3, label %4, label %6
4:                                                ; preds = %2
  %5 = zext nneg i32 %1 to i64
  br label %7
6:                                                ; preds = %22, %2
  ret void
7:                                                ; preds = %4, %22
  %8 = phi i64 [ 1, %4 ], [ %26, %22 ]
  %9 = getelementptr inbounds nuw i32, ptr %0, i64 %8
  %10 = load i32, ptr %9, align 4
  %11 = trunc nuw nsw i64 %8 to i32
  br label %12
12:                                               ; preds = %7, %19
  %13 = phi i32 [ %11, %7 ], [ %20, %19 ]
  %14 = zext nneg i32 %13 to i64
  %15 = getelementptr i32, ptr %0, i64 %14
  %16 = getelementptr i8, ptr %15, i64 -4
  %17 = load i32, ptr %16, align 4
  %18 = icmp ugt i32 %17, %10
  br i1 %18, label %19, label %22
19:                                               ; preds = %12
  store i32 %17, ptr %15, align 4
  %20 = add nsw i32 %13, -1
  %21 = icmp sgt i32 %13, 1
  br i1 %21, label %12, label %22
22:                                               ; preds = %19, %12
  %23 = phi i32 [ 0, %19 ], [ %13, %12 ]
  %24 = sext i32 %23 to i64
  %25 = getelementptr inbounds i32, ptr %0, i64 %24
  store i32 %10, ptr %25, align 4
  %26 = add nuw nsw i64 %8, 1
  %27 = icmp eq i64 %26, %5
  br i1 %27, label %6, label %7
}
define dso_local void @_start() local_unnamed_addr #4 {
  tail call void @fill(i32 noundef signext 1) #5
  tail call void @histogram(ptr noundef nonnull @keys, i32 noundef signext 200, ptr noundef nonnull @bins) #5
  tail call void @insertion_sort(ptr noundef nonnull @keys, i32 noundef signext 50) #5
  br label %6
1:                                                ; preds = %6
  %2 = tail call i64 asm sideeffect "ecall", "={x10},{x11},{x12},{x17},{x10},~{memory}"(i64 ptrtoint (ptr @.str to i64), i64 5, i64 64, i64 1) #6, !srcloc !20
  %3 = icmp eq i64 %16, 0
  %4 = zext i1 %3 to i64
  %5 = tail call i64 asm sideeffect "ecall", "={x10},{x11},{x12},{x17},{x10},~{memory}"(i64 0, i64 0, i64 93, i64 range(i64 0, 2) %4) #6, !srcloc !20
  ret void
6:                                                ; preds = %0, %6
  %7 = phi i64 [ 0, %0 ], [ %17, %6 ]
  %8 = phi i64 [ 0, %0 ], [ %16, %6 ]
  %9 = getelementptr inbounds nuw %struct.point, ptr @points, i64 %7
  %10 = tail call i64 @area(ptr noundef nonnull %9) #5
  %11 = getelementptr inbounds nuw i32, ptr @keys, i64 %7
  %12 = load i32, ptr %11, align 4
  %13 = and i32 %12, 15
  %14 = tail call i64 @lookup(ptr noundef nonnull @bins, i32 noundef signext %13) #5
  %15 = add i64 %10, %8
  %16 = add i64 %15, %14
  %17 = add nuw nsw i64 %7, 1
  %18 = icmp eq i64 %17, 200
  br i1 %18, label %1, label %6
}
