1 2 'tag| age:0.5 |user:2 city:Oslo süß :3 :4
-1 |user x y |item k |user z

|item unlabelled
-1 0.5 t|item k:-1e-3 | age:2
1 1 0 |a-long-namespace a-long-feature
